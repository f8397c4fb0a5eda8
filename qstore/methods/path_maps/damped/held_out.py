"""Maps that are made without some source regions, to be tried on those regions."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from qstore.arrays import Bools, Floats
from qstore.inverse import symmetric
from qstore.inverse.held_out.damping import DampingCurve, HeldOutFit, damping_curve
from qstore.inverse.held_out.folds import CrossValidation, Fold
from qstore.inverse.held_out.groups import HeldOutGroups
from qstore.inverse.held_out.sampled_cells import penalty_on_sampled, solve_on_sampled
from qstore.inverse.solvers import SolverChoice, choose_solver
from qstore.methods.path_maps.damped.problem import DampedProblem, MapDamping

ENOUGH_HELD_OUT_DATA = 300_000
MOST_SAMPLED_SHARE = 0.8
"""If paths touch less than this share of the cells, the others are eliminated before solving."""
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
        self._problem = problem
        whole_gram = problem.gram() if self._choice.direct else None

        self._is_sampled: Bools | None = None  # None if all the cells are solved for
        if whole_gram is not None and np.mean(whole_gram.diagonal() > 0) < MOST_SAMPLED_SHARE:
            self._is_sampled = whole_gram.diagonal() > 0

        def normal_of(training: DampedProblem, held: Bools) -> Floats | None:
            if whole_gram is None:
                return None
            normal = training.design.normal(problem.gram_without(held, whole_gram))
            if self._is_sampled is None:
                return symmetric.pack(normal)  # which halves the memory of the folds
            return normal[np.ix_(self._is_sampled, self._is_sampled)]

        self._validation = CrossValidation(problem, groups, normal_of, enough_data=enough_data)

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
        """Return the residuals of the held-out data. With no damping, the map is the best constant."""
        data, solve = self._problem.data, None if damping is None else self._fold_solver(damping)

        def unexplained(fold: Fold[DampedProblem]) -> Floats:
            anomaly = 0.0 if solve is None else fold.training.rows.forward(solve(fold))[data.arc]
            return data.value - data.scale * (fold.training.reference + anomaly)

        return self._validation.residual(unexplained, side_by_side=True)

    def _fold_solver(self, damping: MapDamping) -> Callable[[Fold[DampedProblem]], Floats]:
        """Return the function that gives a fold's anomaly, at least wherever a path passes."""

        def solve_whole(fold: Fold[DampedProblem]) -> Floats:
            training, normal = fold.training, None
            if fold.normal is not None:
                normal = np.zeros((training.design.size,) * 2)
                symmetric.add_packed(normal, fold.normal)
            return self._choice.make(training.design, training.regulariser(damping), normal).solve(training.weighted)

        is_sampled = self._is_sampled
        if is_sampled is None:
            return solve_whole
        penalty = penalty_on_sampled(self._problem.regulariser(damping).penalty, is_sampled)

        def solve_sampled(fold: Fold[DampedProblem]) -> Floats:
            training = fold.training
            assert fold.normal is not None
            in_own_unit = (training.damping_unit / self._problem.damping_unit) ** 2 * penalty
            return solve_on_sampled(fold.normal, in_own_unit, training.design.adjoint(training.weighted), is_sampled)

        return solve_sampled
