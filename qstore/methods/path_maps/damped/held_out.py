"""Maps that are made without some source regions, to be tried on those regions."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from qstore.arrays import Bools, Floats
from qstore.inverse import symmetric
from qstore.inverse.held_out.damping import DampingCurve, HeldOutFit, damping_curve
from qstore.inverse.held_out.folds import CrossValidation, Fold
from qstore.inverse.held_out.groups import HeldOutGroups
from qstore.inverse.solvers import SolverChoice, choose_solver
from qstore.methods.path_maps.damped.problem import DampedProblem, MapDamping

ENOUGH_HELD_OUT_DATA = 300_000
HELD_OUT_TOLERANCE = 1e-6
"""LSQR need not be more exact than this to tell one damping from another."""


class HeldOutMaps:
    """The folds of one period's problem. They are held out in turn until `enough_data` have been."""

    def __init__(
        self,
        problem: DampedProblem,
        groups: HeldOutGroups,
        choice: SolverChoice,
        enough_data: float = ENOUGH_HELD_OUT_DATA,
    ) -> None:
        # The solver here depends on the size alone, so that the damping does not depend on the final solver.
        name = choose_solver(
            "auto", problem.design.size, problem.rows.dense, anisotropic=problem.anisotropy_damping > 0
        )
        self._choice = replace(choice, name=name, tolerance=max(choice.tolerance, HELD_OUT_TOLERANCE))
        self._data = problem.data
        whole_gram = problem.gram() if self._choice.direct else None

        def packed_normal(training: DampedProblem, held: Bools) -> Floats | None:
            """Taking the held-out rows away is quicker than adding up the rest."""
            if whole_gram is None:
                return None
            gram, design = whole_gram.copy(), problem.design
            problem.rows.add_gram(-design.per_arc(held * design.factor**2), gram)
            return symmetric.pack(training.design.normal(gram))

        self._validation = CrossValidation(problem, groups, packed_normal, enough_data=enough_data)

    def curve(self, norm_damping: float | None, near: float = 0) -> DampingCurve:
        """Return the held-out misfit against the damping of roughness, around its minimum."""
        return damping_curve(
            lambda roughness: self.misfit_per_group(MapDamping(roughness, norm_damping)), self.of_constant, near
        )

    def fit(self, damping: MapDamping, weight: Floats) -> HeldOutFit:
        """Return how well the maps of that damping predict, with the residuals measured by any weights."""
        misfits = [self._validation.misfit_per_group(self._residual(given), weight) for given in (damping, None)]
        return HeldOutFit.of(*misfits)

    def misfit_per_group(self, damping: MapDamping) -> Floats:
        """Return the weighted squared misfit of each held-out group."""
        return self._validation.misfit_per_group(self._residual(damping))

    @cached_property
    def of_constant(self) -> Floats:
        """The same for the best constant."""
        return self._validation.misfit_per_group(self._residual(None))

    def _residual(self, damping: MapDamping | None) -> Floats:
        def unexplained(fold: Fold[DampedProblem]) -> Floats:
            training, data = fold.training, self._data
            if damping is None:
                return data.value - data.scale * training.reference

            normal = None
            if fold.normal is not None:
                normal = np.zeros((training.design.size,) * 2)
                symmetric.add_packed(normal, fold.normal)
            anomaly = self._choice.make(training.design, training.regulariser(damping), normal).solve(training.weighted)
            return data.value - data.scale * (training.reference + training.rows.forward(anomaly)[data.arc])

        return self._validation.residual(unexplained, side_by_side=True)
