"""The two pieces of work on a period, which may be sent to a cluster: trying dampings, and making the map."""

from dataclasses import dataclass

import numpy as np

from qstore.arrays import Floats
from qstore.errors import TooFewDataError
from qstore.inverse.held_out.damping import DampingCurve, HeldOutFit
from qstore.inverse.held_out.groups import HeldOutGroups
from qstore.methods.path_maps.damped.held_out import ENOUGH_HELD_OUT_DATA, HeldOutMaps
from qstore.methods.path_maps.damped.problem import DampedProblem, MapDamping, MapFit
from qstore.methods.path_maps.damped.solution import Constant, MapOptions, reweighted, solve_map
from qstore.methods.path_maps.damped.uncertainty import ErrorModel, MapUncertainty


@dataclass(frozen=True)
class Tuning:
    """One period whose damping of roughness is to be chosen."""

    problem: DampedProblem
    norm_damping: float | None  # None if it follows the roughness
    near: float = 0  # a guess, if there is one


@dataclass(frozen=True)
class Task:
    """One period whose damping is known."""

    problem: DampedProblem
    damping: MapDamping
    was_tuned: bool = False
    held_out: HeldOutFit | None = None  # if the tuning has shown it already


@dataclass(frozen=True)
class SolvedPeriod:
    fit: MapFit
    damping: MapDamping
    constant: Constant
    robust_weight: Floats | None
    is_floored: bool
    uncertainty: MapUncertainty
    held_out: HeldOutFit | None
    share_left_by_terms: float  # of what the data would tell of a constant if there were no source and receiver terms


@dataclass(frozen=True)
class PeriodWork:
    """What the work on all periods has in common."""

    options: MapOptions
    groups: HeldOutGroups
    enough_held_out: float = ENOUGH_HELD_OUT_DATA

    def try_dampings(self, tuning: Tuning) -> DampingCurve | str:
        """Return the held-out misfit against damping, or the reason why the period can have no map.

        Robust weights are found at the damping that is best without them, and the curve is then traced with them.
        """
        try:
            tuning.problem.check_determined()
            curve = self._held_out(tuning.problem).curve(tuning.norm_damping, tuning.near)
            if self.options.robust:
                damping = MapDamping(curve.best, tuning.norm_damping)
                problem = reweighted(tuning.problem, damping, self.options.solver)[0]
                curve = self._held_out(problem).curve(tuning.norm_damping, curve.best)
        except TooFewDataError as error:
            return str(error)
        return curve

    def make_map(self, errors: ErrorModel, task: Task, gram: Floats | None = None) -> SolvedPeriod:
        """Return one period's map. `gram` may hold the problem's GᵀWG, to be overwritten."""
        solution = solve_map(task.problem, task.damping, self.options, gram)
        problem, uncertainty = solution.problem, errors.of(solution)

        # Outliers count in full here, as they would among fresh data.
        held_out = task.held_out
        if task.was_tuned and (held_out is None or self.options.robust):
            held_out = self._held_out(problem).fit(task.damping, task.problem.data.weight)

        return SolvedPeriod(
            fit=solution.fit,
            damping=task.damping,
            constant=solution.constant,
            robust_weight=solution.robust_weight,
            is_floored=solution.floored is not None,
            uncertainty=uncertainty,
            held_out=held_out,
            share_left_by_terms=float(np.sum(problem.constant_column**2) / np.sum(problem.design.factor**2)),
        )

    def _held_out(self, problem: DampedProblem) -> HeldOutMaps:
        return HeldOutMaps(problem, self.groups, self.options.solver, self.enough_held_out)
