"""A damped linear map at each period, as velocity-map and amplitude-map make them."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qstore.arrays import Floats
from qstore.earth.sphere import unit_vectors
from qstore.errors import TooFewDataError
from qstore.inverse.appraisal import posterior_std
from qstore.inverse.cell_basis import CellBasis
from qstore.inverse.held_out.groups import HeldOutGroups
from qstore.inverse.normal_equations import NormalEquations
from qstore.inverse.observations import Observations, variance_reduction
from qstore.inverse.rows import PathRows
from qstore.inverse.solvers import SolverChoice
from qstore.methods.data.inversion_data import InversionData
from qstore.methods.path_maps.damped_problem import DampedProblem, HeldOutMaps, MapDamping, MapFit
from qstore.methods.path_maps.layout import NOTHING_TO_REUSE, choose_basis, clustering_steps
from qstore.methods.path_maps.settings import DampedSettings, DampingByPeriod
from qstore.methods.result import Result
from qstore.methods.settings import Choices
from qstore.methods.solver_choice import solver_for
from qstore.models.map import Link, MapModel, map_grid
from qstore.parallel.dask_cluster import cluster_threads, spread
from qstore.progress import report_progress
from qstore.settings import period_key


@dataclass(frozen=True)
class MapRelation:
    """How the data depend on the map: datum = scale × path average of (map - offset) + terms."""

    quantity: str  # of the model
    link: Link  # from the map that is solved for to that quantity
    scale: Floats  # for each datum
    offset: Floats  # for each period: the map that the data were measured against, or zero
    describe_constant: Callable[[float], dict[str, Any]]  # names the best constant map in the table of the fit
    source_terms: bool = False
    receiver_terms: bool = False


@dataclass(frozen=True)
class _Task:
    """One period's work, which may be sent to a cluster."""

    problem: DampedProblem
    groups: HeldOutGroups
    roughness_damping: float | None  # None if it is still to be chosen
    norm_damping: float | None  # None if it follows the roughness


@dataclass(frozen=True)
class _SolvedPeriod:
    fit: MapFit
    std: Floats  # on the grid, shape (lat, lon)
    damping: MapDamping
    variance_reduction_held_out: float | None


class DampedMaps:
    """The inversion of one wave and mode. Each period is solved on its own, in a basis that they all share."""

    def __init__(self, data: InversionData, relation: MapRelation, settings: DampedSettings, choices: Choices) -> None:
        self.data = data
        self.relation = relation
        self._settings = settings
        self._choices = choices

        arcs = data.along_paths.arcs
        self.rows = PathRows(choose_basis(settings, choices, arcs), arcs)
        self.solver_choice = solver_for(settings, choices, self.rows.basis.size, dense=self.rows.dense)
        self.groups = data.groups(settings.hold_out)
        self._weight = data.weights(settings.weights, choices)

    def invert(self, normal_equations: NormalEquations) -> Result:
        """Return the maps. A period whose data determine nothing is left out with a note, and the others go on."""
        periods_s = self.data.along_paths.periods_s
        solved: dict[int, _SolvedPeriod] = {}
        skipped = []
        for period, outcome in enumerate(self._solve_all(normal_equations)):
            if isinstance(outcome, str):
                skipped.append(f"no map at {periods_s[period]:g} s: {outcome}")
            else:
                solved[period] = outcome
        if not solved:
            raise TooFewDataError(skipped[0])

        model = self._model(solved)
        result = Result(model, [], [], self._choices, funnel=clustering_steps(self.data))
        for period, outcome in solved.items():
            self._add_period(result, period, outcome)
        self._record_damping(result.fit)

        result.notes = skipped + _sign_warnings(model)
        if not self.solver_choice.direct:
            result.work.append(NOTHING_TO_REUSE)
        return result

    def problem(self, period: int) -> DampedProblem:
        """Return the problem of the period with that index."""
        return DampedProblem(
            self.rows, self._observations(period), self.relation.source_terms, self.relation.receiver_terms
        )

    def stated_damping(self, period: int) -> tuple[float | None, float | None]:
        """Return the recipe's damping of roughness and of norm at a period, each None where it is left open."""
        period_s = self.data.along_paths.periods_s[period]
        is_constant = self.rows.basis.size == 1  # which has no roughness to damp
        roughness = 0.0 if is_constant else _at_period(self._settings.damping, period_s)
        return roughness, _at_period(self._settings.norm_damping, period_s)

    def _observations(self, period: int) -> Observations:
        data = self.data.along_paths
        of_period = data.of_period(period)
        arc = data.arc[of_period]
        return Observations(
            arc=arc,
            value=data.value[of_period],
            scale=self.relation.scale[of_period],
            weight=self._weight[of_period],
            source=data.source[arc],
            receiver=data.receiver[arc],
        )

    def _solve_all(self, normal_equations: NormalEquations) -> Iterator[_SolvedPeriod | str]:
        data, direct = self.data.along_paths, self.solver_choice.direct
        periods = range(len(data.periods_s))
        tasks = (_Task(self.problem(period), self.groups, *self.stated_damping(period)) for period in periods)
        solve = partial(_solve, self.solver_choice, self._settings.error_samples)

        # A cluster takes whole periods when each is slow. Otherwise it serves better for the rows of the matrices.
        is_tuning = any(self.stated_damping(period)[0] is None for period in periods)
        if cluster_threads() and len(periods) > 1 and (is_tuning or not direct):
            yield from spread(solve, list(tasks))
            return

        grams: Iterator[Floats | None] = itertools.repeat(None)
        if direct:
            arc_weights = data.sum_by_arc((self._weight * self.relation.scale) ** 2)
            grams = normal_equations.grams("map", self.rows, arc_weights, data.periods_s)
        for period, task in enumerate(tasks):
            tuning = ", choosing its damping" if task.roughness_damping is None else ""
            report_progress(f"inverting {data.periods_s[period]:g} s{tuning}", period, len(periods))
            yield solve(task, grams.__next__)

    def _model(self, solved: dict[int, _SolvedPeriod]) -> MapModel:
        periods = list(solved)
        model = MapModel.of(
            self.rows.basis,
            self.data.along_paths.periods_s[periods],
            self.relation.offset[periods] + [outcome.fit.reference for outcome in solved.values()],
            np.array([outcome.fit.anomaly for outcome in solved.values()]),
            quantity=self.relation.quantity,
            link=self.relation.link,
            branch=self.data.waves[0].branch,
        )
        model.add_std(np.array([outcome.std for outcome in solved.values()]))
        model.add_coverage(self._paths_through_cells(periods), "Paths through the cell")
        return model

    def _paths_through_cells(self, periods: list[int]) -> Floats:
        """Return the count at each node, with shape (periods, lat, lon), in cells as large as the basis resolves."""
        basis, rows = self.rows.basis, self.rows
        if not isinstance(basis, CellBasis):
            rows = PathRows(CellBasis(basis.resolution_deg, basis.region), rows.arcs)

        grid = map_grid(basis)
        cell_of_node = rows.basis.evaluate(unit_vectors(grid.lat_deg[:, None], grid.lon_deg).reshape(-1, 3))
        counts = cell_of_node @ rows.hit_counts(self.data.along_paths.sum_by_arc()[:, periods])
        return counts.T.reshape(-1, len(grid.lat_deg), len(grid.lon_deg))

    def _add_period(self, result: Result, period: int, solved: _SolvedPeriod) -> None:
        """Add one period's row of the fit, its predictions and its terms to the result."""
        data, fit, wave = self._observations(period), solved.fit, self.data.waves[period]
        residual, initial = data.value - fit.predicted, data.value - fit.predicted_by_constant
        result.fit.append(
            {
                "period_s": float(wave.period_s),
                "data": len(data),
                **self.relation.describe_constant(float(self.relation.offset[period] + fit.reference)),
                "damping": solved.damping.roughness,
                "norm_damping": solved.damping.roughness if solved.damping.norm is None else solved.damping.norm,
                "rms_residual": float(np.sqrt(np.mean(residual**2))),
                "variance_reduction": variance_reduction(data.weight * residual, data.weight * initial),
                "variance_reduction_held_out": solved.variance_reduction_held_out,
            }
        )

        result.predictions.append(self.data.predictions(period, fit.predicted, data.weight))
        result.add_terms(wave, data.source, data.receiver, (fit.source_terms, fit.receiver_terms))

    def _record_damping(self, fit: list[dict[str, Any]]) -> None:
        """Record the dampings of the periods at which the recipe gave none."""
        for key in ("damping", "norm_damping"):
            stated = getattr(self._settings, key)
            if stated == "auto" or isinstance(stated, dict):
                known = stated if isinstance(stated, dict) else {}
                by_period = known | {period_key(row["period_s"]): row[key] for row in fit}
                if by_period != stated:
                    self._choices.automatic[key] = by_period


def _solve(
    choice: SolverChoice, samples: int, task: _Task, next_gram: Callable[[], Floats | None] = lambda: None
) -> _SolvedPeriod | str:
    """Return one period's map, or the reason why it has none.

    `next_gram` is called exactly once, to keep in step with the periods, and only after the choice of damping has let
    go of its own matrices.
    """
    problem = task.problem
    try:
        problem.check_determined()
        if task.roughness_damping is None:
            damping, held_out = HeldOutMaps(problem, task.groups, choice).best_damping(task.norm_damping)
        else:
            damping, held_out = MapDamping(task.roughness_damping, task.norm_damping), None
    except TooFewDataError as error:
        next_gram()
        return str(error)

    solver = problem.solver(damping, choice, next_gram())
    fit = problem.solve(solver)
    (std,) = fit.data_sigma * posterior_std(solver, map_grid(problem.rows.basis), samples)
    return _SolvedPeriod(fit, std, damping, held_out)


def _at_period(stated: DampingByPeriod, period_s: float) -> float | None:
    if isinstance(stated, dict):
        return stated.get(period_key(period_s))
    return None if stated == "auto" else stated


def _sign_warnings(model: MapModel) -> list[str]:
    """A linear inversion can give a negative 1/Q or slowness. Say so if it does where paths pass."""
    sampled = model.dataset["value"].where(model.dataset["coverage"] > 0)
    share = float((sampled <= 0).sum() / max(int(sampled.count()), 1))
    return [f"the map is not positive in {share:.1%} of the sampled grid: consider more damping"] if share else []
