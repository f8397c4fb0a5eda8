"""Trying dampings of the 2ψ terms on held-out source regions, with the damping of the isotropic map fixed."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from qstore.arrays import Bools, Floats
from qstore.errors import TooFewDataError
from qstore.inverse.anisotropy.joint_basis import JointBasis
from qstore.inverse.held_out.damping import DampingCurve, HeldOutFit, damping_curve, refined
from qstore.inverse.held_out.folds import CrossValidation, Fold
from qstore.inverse.solvers import Cholesky, Regulariser, choose_solver
from qstore.methods.path_maps.damped.held_out import HELD_OUT_TOLERANCE
from qstore.methods.path_maps.damped.periods import PeriodWork, Task
from qstore.methods.path_maps.damped.problem import DampedProblem, MapDamping
from qstore.methods.path_maps.damped.solution import reweighted

NO_ANISOTROPY = 1e5
"""This damping leaves nothing of the 2ψ terms."""
USUAL_DAMPING_RATIO = 3
"""The search starts at this many times the isotropic damping, since 2ψ terms are the weaker."""


@dataclass(frozen=True)
class AnisotropyTrial:
    """How well held-out groups are predicted without the 2ψ terms, and what these explain of the rest."""

    isotropic: HeldOutFit
    curve: DampingCurve  # whose misfits are shares of that of the isotropic map

    @property
    def gain(self) -> HeldOutFit:
        """The share of the isotropic map's misfit that the terms explain at their best damping."""
        return self.curve.fit_at(self.curve.best) or HeldOutFit(None, 0.0)

    def fit_at(self, damping: float) -> HeldOutFit | None:
        """Return the fit of the map with its terms, against a constant, or None if that damping was not tried."""
        gain = self.curve.fit_at(damping)
        if gain is None or gain.variance_reduction is None or self.isotropic.variance_reduction is None:
            return None
        left_by_map, left_by_terms = 1 - self.isotropic.variance_reduction, 1 - gain.variance_reduction
        error = self.isotropic.error * left_by_terms + gain.error * left_by_map
        return HeldOutFit(1 - left_by_map * left_by_terms, error)


def try_anisotropy(work: PeriodWork, task: Task) -> AnisotropyTrial | str:
    """Return a period's trial, or why it has none. Robust weights are found at the best damping without them."""
    problem, weight = task.problem, task.problem.data.weight
    try:
        trial = _HeldOutAnisotropy(problem, task.damping, work).trial(
            USUAL_DAMPING_RATIO * task.damping.roughness, weight
        )
    except TooFewDataError as error:
        return str(error).replace("inversion.damping", "inversion.anisotropy_damping")
    if not work.options.robust:
        return trial

    problem = reweighted(replace(problem, anisotropy_damping=trial.curve.best), task.damping, work.options.solver)[0]
    return _HeldOutAnisotropy(problem, task.damping, work).trial(trial.curve.best, weight)


class _HeldOutAnisotropy:
    """The folds of a problem in a joint basis. With Cholesky, each has its isotropic unknowns eliminated once."""

    def __init__(self, problem: DampedProblem, damping: MapDamping, work: PeriodWork) -> None:
        assert isinstance(problem.rows.basis, JointBasis)
        self._problem = problem
        self._damping = damping
        self._first_term = problem.rows.basis.isotropic.size
        penalty = problem.rows.basis.anisotropy_penalty[:, self._first_term :]
        self._squared_penalty = (penalty.T @ penalty).tocoo()

        # As for the isotropic damping, the solver depends on the size alone.
        name, final = choose_solver("auto", problem.design.size, dense=False, anisotropic=True), work.options.solver
        self._choice = replace(final, name=name, tolerance=max(final.tolerance, HELD_OUT_TOLERANCE))
        whole_gram = problem.gram() if self._choice.direct else None

        def reduced(training: DampedProblem, held: Bools) -> Floats | None:
            if whole_gram is None:
                return None
            return self._eliminated(training, training.design.normal(problem.gram_without(held, whole_gram)))

        self._validation = CrossValidation(problem, work.groups, reduced, enough_data=work.enough_held_out)

    def trial(self, near: float, reported_weight: Floats) -> AnisotropyTrial:
        """Search from `near` a damping. The fit of the isotropic map is measured with the `reported_weight`."""
        validation, data = self._validation, self._problem.data
        of_constant = validation.residual(lambda fold: data.value - data.scale * fold.training.reference)
        of_isotropic = self._residual(NO_ANISOTROPY)

        def misfit_per_group(damping: float) -> Floats:
            return validation.misfit_per_group(self._residual(damping))

        without_terms = validation.misfit_per_group(of_isotropic)
        curve = refined(damping_curve(misfit_per_group, without_terms, near), misfit_per_group, without_terms)
        misfits = (validation.misfit_per_group(residual, reported_weight) for residual in (of_isotropic, of_constant))
        return AnisotropyTrial(HeldOutFit.of(*misfits), curve)

    def _eliminated(self, training: DampedProblem, normal: Floats) -> Floats:
        """Return the last columns of the normal equations, [those of the terms | the right side], part solved.

        The isotropic rows become [X | m], where the map is m − Xa for any terms a. The other rows become the normal
        equations of a alone, as an upper triangle.
        """
        first = self._first_term
        columns = np.column_stack([normal[:, first:], training.design.adjoint(training.weighted)])
        penalty = replace(training, anisotropy_damping=0.0).regulariser(self._damping).penalty[:, :first]

        solved = Cholesky(training.design, Regulariser(penalty), normal[:first, :first]).solve_normal(columns[:first])
        columns[first:] -= columns[:first, :-1].T @ solved
        columns[:first] = solved
        return columns

    def _coefficients(self, fold: Fold[DampedProblem], anisotropy_damping: float) -> Floats:
        training, first = fold.training, self._first_term
        if fold.normal is None:
            regulariser = replace(training, anisotropy_damping=anisotropy_damping).regulariser(self._damping)
            return self._choice.make(training.design, regulariser, None).solve(training.weighted)

        hessian, penalty = fold.normal[first:, :-1].copy(), self._squared_penalty
        hessian[penalty.row, penalty.col] += anisotropy_damping**2 * training.damping_unit**2 * penalty.data
        terms = linalg.cho_solve(linalg.cho_factor(hessian, overwrite_a=True), fold.normal[first:, -1])
        return np.concatenate([fold.normal[:first, -1] - fold.normal[:first, :-1] @ terms, terms])

    def _residual(self, anisotropy_damping: float) -> Floats:
        data, rows = self._problem.data, self._problem.rows

        def unexplained(fold: Fold[DampedProblem]) -> Floats:
            averages = rows.forward(self._coefficients(fold, anisotropy_damping))
            return data.value - data.scale * (fold.training.reference + averages[data.arc])

        return self._validation.residual(unexplained, side_by_side=True)
