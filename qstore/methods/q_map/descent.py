"""Finding the map of least misfit, by L-BFGS (Nocedal 1980) with a Gauss–Newton matrix as its first guess.

Gradients are exact, so the matrix need only be roughly right. It is at first that of a uniform map, and is renewed once
the map has taken shape. No step may raise the misfit, so the iteration cannot diverge.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from qstore.arrays import Floats
from qstore.inverse.robust import SIGMA_PER_MEDIAN
from qstore.methods.q_map.problem import MapFit, MapProblem

CONVERGED_LN_Q = 1e-8
"""The map has converged once the next step would change ln Q nowhere by more than this."""
LARGEST_STEP_LN_Q = 1.0
"""No step changes ln Q anywhere by more than this."""
MOST_HALVINGS = 30
STEPS_ABOUT_UNIFORM_MAP = 4
STEPS_PER_CURVATURE = 60
"""After this many steps the Gauss–Newton matrix is made from the rows, which costs about as much as they did."""
STEPS_PER_NOISE_ESTIMATE = 3
MOST_NOISE_ESTIMATES = 15
SETTLED_NOISE_CHANGE = 0.02
LEAST_DATA_SIGMA = 1e-4
"""In ln Q. Data that all agree would otherwise have no noise to measure anything against."""


class Solution(NamedTuple):
    fit: MapFit
    iterations: int
    remaining_ln_q: float  # the largest change that one more step would make

    @property
    def converged(self) -> bool:
        return self.remaining_ln_q <= CONVERGED_LN_Q


def solve(problem: MapProblem, max_iterations: int) -> Solution:
    """Return the map of least misfit.

    Against a uniform map, every path through a strong anomaly is an outlier. So outliers are at first judged against
    the residuals' own spread, for as long as that is well above σ_d and falling.
    """
    descent = _Descent(problem)
    if problem.robust_sigma is not None:
        spread_before = np.inf
        while 1.2 * problem.robust_sigma < (spread := _spread(descent.fit)) < 0.9 * spread_before:
            descent.run(problem.judged_against(spread), min(descent.steps + STEPS_PER_NOISE_ESTIMATE, max_iterations))
            spread_before = spread

    remaining_ln_q = descent.run(problem, max_iterations)
    return Solution(descent.fit, descent.steps, remaining_ln_q)


def solve_for_noise(problem: MapProblem) -> tuple[MapFit, float]:
    """Return a map that is just good enough to measure the noise by its residuals, and that noise σ_d.

    The residuals are smaller than the noise, by as much of it as the map has fitted.
    """
    descent = _Descent(problem)
    freedom = max(1 - descent.curvature.resolved_count() / len(problem.data), 0.05)
    sigma = max(_spread(descent.fit), LEAST_DATA_SIGMA)
    for _ in range(MOST_NOISE_ESTIMATES):
        descent.run(problem.judged_against(sigma), descent.steps + STEPS_PER_NOISE_ESTIMATE)
        before, sigma = sigma, max(_spread(descent.fit) / freedom**0.5, LEAST_DATA_SIGMA)
        if abs(sigma / before - 1) < SETTLED_NOISE_CHANGE:
            break
    return descent.fit, sigma


def _spread(fit: MapFit) -> float:
    """Return the standard deviation of the weighted residuals: from their median if outliers are expected."""
    weighted = fit.problem.weight * fit.residual
    if fit.problem.robust_sigma is None:
        return float(np.sqrt(np.mean(weighted**2)))
    return SIGMA_PER_MEDIAN * float(np.median(np.abs(weighted)))


class _Descent:
    """A map on its way down from the uniform one, with what its steps have taught about the curvature."""

    def __init__(self, problem: MapProblem) -> None:
        self.fit = problem.at(np.zeros(problem.averages.basis.size))
        self.curvature = self.fit.curvature(rough=True)
        self.steps = 0
        self._z = np.zeros(problem.correlation.size)
        self._history: deque[tuple[Floats, Floats]] = deque()  # each step of z, and the change of gradient over it

    def run(self, problem: MapProblem, last_step: int) -> float:
        """Go on until converged, or until that many steps were made in all. Return the size of the next in ln Q.

        The `problem` may differ from that of the last run in how it judges outliers.
        """
        self.fit = MapFit(problem, self.fit.paths)
        gradient = self._gradient()
        while True:
            direction = self._direction(gradient)
            size_ln_q = float(np.abs(problem.averages.at_points(problem.correlation.expand(direction))).max())
            if size_ln_q <= CONVERGED_LN_Q or self.steps >= last_step:
                return size_ln_q

            step = self._step_along(direction * min(1, LARGEST_STEP_LN_Q / size_ln_q), gradient)
            if step is None:
                return size_ln_q
            self.steps += 1

            before, gradient = gradient, self._gradient()
            if step @ (gradient - before) > 0:  # a robust misfit does not curve upwards everywhere
                self._history.append((step, gradient - before))
            if self.steps == STEPS_ABOUT_UNIFORM_MAP or self.steps % STEPS_PER_CURVATURE == 0:
                self.curvature = self.fit.curvature(rough=self.steps < STEPS_PER_CURVATURE)
                self._history.clear()

    def _gradient(self) -> Floats:
        """Return the gradient by z of half the misfit."""
        fit, problem = self.fit, self.fit.problem
        pull = fit.derivatives.adjoint(fit.weight * fit.residual)
        return problem.precision * self._z - problem.correlation.reduce(pull)

    def _direction(self, gradient: Floats) -> Floats:
        """Return the Newton step for the Gauss–Newton matrix as the earlier steps correct it."""
        direction, shares = -gradient, []
        for step, change in reversed(self._history):
            shares.append(step @ direction / (step @ change))
            direction = direction - shares[-1] * change

        direction = self.curvature.solve(direction)
        for (step, change), share in zip(self._history, reversed(shares), strict=True):
            direction += (share - change @ direction / (step @ change)) * step
        return direction

    def _step_along(self, step: Floats, gradient: Floats) -> Floats | None:
        """Take the step, halved as often as it takes to lower the misfit. Return it, or None if none does."""
        problem = self.fit.problem
        before = self.fit.misfit() + problem.precision @ self._z**2
        rounding = 1e-11 * before
        for _ in range(MOST_HALVINGS):
            z = self._z + step
            fit = problem.at(problem.correlation.expand(z))
            if fit.misfit() + problem.precision @ z**2 <= before + 2e-4 * (gradient @ step) + rounding:
                self._z, self.fit = z, fit
                return step
            step = step / 2
        return None
