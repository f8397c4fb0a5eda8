"""A 3-D inversion as linear functions of many columns at once, which is what a simulation of its errors needs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from qstore.arrays import Floats
from qstore.errors import SolverError
from qstore.inverse.errors.simulation import LinearEstimator
from qstore.inverse.solvers import Cholesky, Lsqr, Regulariser
from qstore.methods.volumes.problem import VolumeProblem
from qstore.parallel.threads import stop_if_abandoned

MOST_MATRIX_BYTES = 1_000_000_000
"""An iterative solver's draws use each wave's normal matrix, which is far quicker, if they all fit in this."""
TOLERANCE = 1e-4


def estimator_of(problem: VolumeProblem, solver: Cholesky | Lsqr, most_iterations: int) -> LinearEstimator:
    """Return the functions of a problem that is solved by that solver."""
    adjoint = partial(_adjoint, problem)

    def estimate(weighted: Floats) -> Floats:
        return solve_normal(adjoint(weighted))

    functions = partial(LinearEstimator, partial(_predict, problem), project=problem.project, adjoint=adjoint)
    if isinstance(solver, Cholesky):
        solve_normal: Callable[[Floats], Floats] = solver.solve_normal
    elif 4 * len(problem.parts) * problem.rows.basis.size**2 <= MOST_MATRIX_BYTES:
        solve_normal = _ConjugateGradients(problem, solver.regulariser, most_iterations).solve_normal
    else:
        return functions(solver.solve_draws)
    return functions(estimate)


def _predict(problem: VolumeProblem, coefficients: Floats) -> Floats:
    """Return Ac, from shape (size, draws) to (data, draws)."""
    maps = _maps(problem, coefficients)
    return np.concatenate([design.forward(of_wave) for design, of_wave in zip(problem.designs, maps, strict=True)])


def _adjoint(problem: VolumeProblem, weighted: Floats) -> Floats:
    """Return Aᵀb, from shape (data, draws) to (size, draws)."""
    maps = [design.adjoint(weighted[part]) for design, part in zip(problem.designs, problem.parts, strict=True)]
    return _onto_splines(problem, np.array(maps))


def _maps(problem: VolumeProblem, coefficients: Floats) -> Floats:
    """Return each wave's map, from shape (size, draws) to (waves, basis size, draws)."""
    by_spline = coefficients.reshape(problem.depth_weights.shape[1], problem.rows.basis.size, -1)
    return np.tensordot(problem.depth_weights, by_spline, 1)


def _onto_splines(problem: VolumeProblem, maps: Floats) -> Floats:
    """The transpose of `_maps`."""
    return np.tensordot(problem.depth_weights.T, maps, 1).reshape(problem.size, -1)


class _ConjugateGradients:
    """Solves the normal equations roughly, for many right-hand sides side by side, without going back to the data.

    AᵀA is the sum over the waves of (Z Zᵀ) ⊗ H. Only each H is formed, and is kept in single precision.
    """

    def __init__(self, problem: VolumeProblem, regulariser: Regulariser, most_iterations: int) -> None:
        self._problem = problem
        self._regulariser = regulariser
        self._most_iterations = most_iterations
        self._penalty = (regulariser.penalty.T @ regulariser.penalty).tocsr()

        self._map_normals = np.empty((len(problem.parts), *[problem.rows.basis.size] * 2), np.float32)
        for whole, design in zip(self._map_normals, problem.designs, strict=True):
            whole[:] = np.triu(design.normal())
            whole += np.triu(whole, 1).T

        # Dividing by the diagonal speeds convergence, unless a prior has already balanced the unknowns.
        self._diagonal = np.ones((self._penalty.shape[0], 1))
        if regulariser.factor is None:
            of_data = problem.depth_weights.T**2 @ np.diagonal(self._map_normals, axis1=1, axis2=2)
            diagonal = of_data.ravel() + self._penalty.diagonal()
            self._diagonal = np.where(diagonal > 0, diagonal, 1)[:, None]

    def solve_normal(self, right: Floats) -> Floats:
        """Return the coefficients for each column of Aᵀb."""
        residual = self._regulariser.reduce(right).copy()
        unknowns, direction = np.zeros_like(residual), residual / self._diagonal
        size = np.sum(residual * direction, axis=0)
        small_enough = TOLERANCE**2 * size

        for _ in range(self._most_iterations):
            going = np.flatnonzero(size > small_enough)
            if len(going) == 0:
                return self._regulariser.expand(unknowns)
            stop_if_abandoned()

            along = direction[:, going]
            product = self._hessian_times(along)
            step = size[going] / np.sum(along * product, axis=0)
            unknowns[:, going] += step * along
            left = residual[:, going] - step * product

            scaled = left / self._diagonal
            next_size = np.sum(left * scaled, axis=0)
            direction[:, going] = scaled + next_size / size[going] * along
            residual[:, going], size[going] = left, next_size
        raise SolverError(
            f"the solves behind `std` did not converge in {self._most_iterations:,} iterations. Set a larger "
            "inversion.max_lsqr_iterations, more damping, or inversion.error_samples = 0."
        )

    def _hessian_times(self, unknowns: Floats) -> Floats:
        maps = _maps(self._problem, self._regulariser.expand(unknowns)).astype(np.float32)
        of_data = _onto_splines(self._problem, self._map_normals @ maps)
        return self._regulariser.reduce(of_data) + self._penalty @ unknowns
