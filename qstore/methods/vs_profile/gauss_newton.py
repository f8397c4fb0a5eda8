"""A layered Vs profile from Rayleigh-wave phase velocities (Zhai et al. 2019, section 4).

Gauss–Newton iteration on

    Σ ((c_observed − c(m)) / σ)² + damping² Σ (m − m₀)² + smoothing² Σ (step of m − m₀ between adjacent layers)²,

for the Vs of each solid layer. The pull is towards the starting model m₀, so the result does not depend on the
number of iterations, and there is no smoothing across the Moho.
"""

from dataclasses import dataclass, replace

import numpy as np

from qstore.arrays import Bools, Floats
from qstore.earth.layered import Elasticity, LayeredModel, phase_velocities, vs_kernels
from qstore.errors import RecipeError, SolverError
from qstore.methods.vs_profile.settings import VsProfileSettings
from qstore.models.profile import ProfileModel
from qstore.progress import report_progress, track
from qstore.waveforms.curves import Curve

TOLERANCE_KM_S = 0.002
"""The iteration has settled when no layer would change by more than this."""
LARGEST_STEP_KM_S = 0.4
SMALLEST_VS_KM_S = 0.05
HALVINGS = 6
"""A step that does not help is halved this many times before the iteration gives up."""


def invert_profile(
    curve: Curve, start: LayeredModel, settings: VsProfileSettings, covariance: Floats | None = None
) -> ProfileModel:
    """Invert the curve, and then each of `settings.realisations` copies of it with Gaussian noise of its own sigma.

    The standard deviation of each layer is that over the realisations, or comes from linear propagation if there are
    none. A point whose mode the layers do not trap has no weight, and its prediction is NaN. The noise has the
    `covariance` between the points, in (km/s)², or else is independent. The fit weights each point by its sigma alone.
    """
    if settings.realisations == 1:
        raise RecipeError("realisations is 1: give 0, or 2 or more")
    if not len(curve):
        raise SolverError("the dispersion curve is empty: there is nothing to invert")

    problem = _DispersionProblem(curve, start, settings)
    start_predicted_km_s = problem.predict(start.vs_km_s)
    if np.isnan(start_predicted_km_s).all():
        raise SolverError("the starting model has none of the curve's modes. Is its half-space the fastest layer?")

    solution = problem.solve(curve.phase_velocity_km_s, start.vs_km_s, start_predicted_km_s)
    if solution is None:
        raise SolverError(
            f"the profile did not settle in {settings.max_iterations} iterations: raise damping or smoothing, "
            "or start from a model nearer the data"
        )
    layers = replace(start, vs_km_s=solution.vs_km_s)
    predicted_km_s = problem.predict(solution.vs_km_s)

    noise_factor = np.diag(curve.sigma_km_s) if covariance is None else _symmetric_root(covariance)
    realisations_km_s = _realisations(problem, solution, predicted_km_s, noise_factor)
    if len(realisations_km_s) >= 2:
        std_km_s = realisations_km_s.std(axis=0, ddof=1)
    else:
        std_km_s = np.linalg.norm(solution.inverse_operator @ noise_factor, axis=1)

    variables = {
        "std": std_km_s,
        "reference": start.vs_km_s,
        "vp": problem.elasticity.vp_km_s(layers),
        "density": problem.elasticity.density_g_cm3(layers),
        "realisations": realisations_km_s,
        "resolution": solution.inverse_operator @ solution.kernels,
        "kernels": solution.kernels,
        "inverse_operator": solution.inverse_operator,
        "observed": curve.phase_velocity_km_s,
        "sigma": curve.sigma_km_s,
        "measurements": curve.count.astype(np.int32),
        "predicted": np.where(solution.used, predicted_km_s, np.nan),
        "reference_predicted": start_predicted_km_s,
        "linearised_residual": solution.residual_km_s,
    }
    return ProfileModel.of(layers, curve.period_s, curve.mode, solution.iterations, variables)


@dataclass(frozen=True, eq=False)
class _Solution:
    """The last iteration, at which Vs = starting Vs + inverse_operator @ residual_km_s holds exactly."""

    vs_km_s: Floats
    iterations: int
    used: Bools  # for each point of the curve
    kernels: Floats  # ∂c/∂Vs, shape (points, layers)
    inverse_operator: Floats  # shape (layers, points)
    residual_km_s: Floats


class _DispersionProblem:
    def __init__(self, curve: Curve, start: LayeredModel, settings: VsProfileSettings) -> None:
        self.curve = curve
        self.start = start
        self.settings = settings
        self.elasticity = Elasticity(settings.crust_vp_vs, settings.mantle_vp_vs, settings.spherical)

        identity = np.eye(len(start.vs_km_s))
        steps = np.diff(identity, axis=0)[np.diff(start.in_mantle) == 0]  # all but the step across the Moho
        self._penalty = settings.damping**2 * identity + settings.smoothing**2 * steps.T @ steps

    def predict(self, vs_km_s: Floats) -> Floats:
        """Return the phase velocity at each point of the curve, or NaN where the layers trap no such wave."""
        layers = replace(self.start, vs_km_s=vs_km_s)
        return phase_velocities(layers, self.curve.period_s, self.curve.mode, self.elasticity)

    def solve(
        self, observed: Floats, vs_km_s: Floats, predicted: Floats, fixed_kernels: Floats | None = None
    ) -> _Solution | None:
        """Iterate from `vs_km_s`, whose phase velocities are `predicted`. Return None if that does not settle.

        The kernels are computed again at every step, unless fixed ones are given.
        """
        curve, start_km_s = self.curve, self.start.vs_km_s
        for iteration in range(1, self.settings.max_iterations + 1):
            kernels = fixed_kernels
            if kernels is None:
                report_progress("fitting the dispersion curve", iteration - 1)
                layers = replace(self.start, vs_km_s=vs_km_s)
                kernels = vs_kernels(layers, curve.period_s, curve.mode, self.elasticity)

            used = np.isfinite(predicted) & kernels.any(axis=1)
            weighted = kernels.T * used / curve.sigma_km_s**2
            inverse_operator = np.linalg.solve(weighted @ kernels + self._penalty, weighted)

            # The residual is taken against the starting model as the present kernels would predict it.
            residual = np.where(used, observed - predicted + kernels @ (vs_km_s - start_km_s), 0.0)
            target = start_km_s + inverse_operator @ residual
            if np.abs(target - vs_km_s).max() < TOLERANCE_KM_S:
                return _Solution(target, iteration, used, kernels, inverse_operator, residual)

            moved = self._step(observed, vs_km_s, predicted, target, must_improve=fixed_kernels is None)
            if moved is None:
                return None
            vs_km_s, predicted = moved
        return None

    def _step(
        self, observed: Floats, vs_km_s: Floats, predicted: Floats, target: Floats, must_improve: bool
    ) -> tuple[Floats, Floats] | None:
        """Move towards the target, and return the new Vs and its phase velocities.

        The step is halved until the layers still trap the fundamental mode and, if they `must_improve`, cost less.
        """
        step = (target - vs_km_s) * min(1.0, LARGEST_STEP_KM_S / np.abs(target - vs_km_s).max())
        fundamental = self.curve.mode == 0
        for halving in range(HALVINGS):
            trial = np.maximum(vs_km_s + step / 2**halving, SMALLEST_VS_KM_S)
            trial_predicted = self.predict(trial)

            in_both = np.isfinite(predicted) & np.isfinite(trial_predicted)
            keeps_fundamental = np.array_equal(in_both[fundamental], np.isfinite(predicted)[fundamental])
            before = self._cost(observed, vs_km_s, predicted, in_both)
            after = self._cost(observed, trial, trial_predicted, in_both)
            if in_both.any() and keeps_fundamental and (not must_improve or after < before * 1.001):
                return trial, trial_predicted
        return None

    def _cost(self, observed: Floats, vs_km_s: Floats, predicted: Floats, points: Bools) -> float:
        change = vs_km_s - self.start.vs_km_s
        misfit = np.sum(((observed - predicted) / self.curve.sigma_km_s)[points] ** 2)
        return float(misfit + change @ self._penalty @ change)


def _symmetric_root(covariance: Floats) -> Floats:
    """Return the symmetric square root, which unlike a Cholesky factor does not depend on the order of the points."""
    variances, directions = np.linalg.eigh(covariance)
    return (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T


def _realisations(
    problem: _DispersionProblem, solution: _Solution, predicted_km_s: Floats, noise_factor: Floats
) -> Floats:
    """Return the Vs from each noisy copy of the curve that settles, with shape (realisations, layers).

    `noise_factor` is the symmetric square root of the covariance of the noise.
    """
    curve, settings = problem.curve, problem.settings

    # The noise is dealt out in the order of the points' values, so that it does not depend on the order of the rows.
    noise = np.empty((settings.realisations, len(curve)))
    order = np.lexsort((curve.sigma_km_s, curve.phase_velocity_km_s, curve.period_s, curve.mode))
    noise[:, order] = np.random.default_rng(settings.seed).standard_normal(noise.shape)

    noisy_curves = list(curve.phase_velocity_km_s + noise @ noise_factor)
    solutions = [
        problem.solve(observed, solution.vs_km_s, predicted_km_s, solution.kernels)
        for observed in track(noisy_curves, "inverting noisy curves")
    ]
    return np.reshape([settled.vs_km_s for settled in solutions if settled], (-1, len(solution.vs_km_s)))
