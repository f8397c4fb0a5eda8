"""Three-dimensional models that are made without some source regions, to be tried on those regions."""

from collections.abc import Callable
from functools import partial

from qstore.arrays import Bools, Floats
from qstore.errors import TooFewDataError
from qstore.inverse.held_out.folds import CrossValidation, Fold
from qstore.inverse.held_out.groups import HeldOutGroups
from qstore.inverse.solvers import Cholesky, Lsqr
from qstore.methods.volumes.problem import VolumeProblem

ENOUGH_HELD_OUT_DATA = 50_000

MakeSolver = Callable[[VolumeProblem, Floats | None], Cholesky | Lsqr]
"""Returns a solver for a problem, given each wave's matrix H, or None for LSQR."""


class HeldOutVolumes:
    """The folds of one problem. `grams` is each wave's GᵀWG of all the data, or None if the solver is to be LSQR."""

    def __init__(self, problem: VolumeProblem, groups: HeldOutGroups, grams: Floats | None) -> None:
        self._problem = problem
        self._validation = CrossValidation(
            problem, groups, partial(_training_normals, problem, grams), enough_data=ENOUGH_HELD_OUT_DATA
        )

    def residual(self, make_solver: MakeSolver) -> Floats:
        """Return the residual in ln A of each datum that was held out and can be predicted, and NaN for the others."""

        def unexplained(fold: Fold[VolumeProblem]) -> Floats:
            coefficients = make_solver(fold.training, fold.normal).solve(fold.training.weighted)
            return self._problem.residual(self._problem.maps(coefficients))

        return self._validation.residual(unexplained)

    def misfit_per_group(self, make_solver: MakeSolver) -> Floats:
        """Return the weighted squared misfit of each held-out group."""
        return self._validation.misfit_per_group(self.residual(make_solver))

    def misfit_of_reference(self) -> Floats:
        """Return the same for the reference model, with no anomaly."""
        return self._validation.misfit_per_group(self._validation.residual(lambda _: self._problem.data.value))


def _training_normals(
    problem: VolumeProblem, grams: Floats | None, training: VolumeProblem, held: Bools
) -> Floats | None:
    """Return each wave's H for the training data. Taking the held-out rows away is quicker than adding up the rest."""
    if not training.determines_a_constant():
        raise TooFewDataError("there are too few events to hold any out. Set inversion.damping.")
    if grams is None:
        return None

    grams = grams.copy()
    for weights, gram in zip(problem[held].arc_weights().T, grams, strict=True):
        problem.rows.add_gram(-weights, gram)
    return training.map_normals(grams)
