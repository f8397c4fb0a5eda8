"""A damped linear map at each period, as velocity-map and amplitude-map make them."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qstore.arrays import Floats
from qstore.earth.sphere import unit_vectors
from qstore.errors import TooFewDataError
from qstore.inverse.cell_basis import CellBasis
from qstore.inverse.errors.earth import earth_spectrum
from qstore.inverse.errors.jackknife import Jackknife
from qstore.inverse.errors.noise import SharedErrors
from qstore.inverse.held_out.damping import DampingCurve, smooth_dampings
from qstore.inverse.normal_equations import NormalEquations
from qstore.inverse.observations import Observations, variance_reduction
from qstore.inverse.rows import PathRows
from qstore.methods.data.inversion_data import InversionData
from qstore.methods.path_maps.damped.cell_size import finer_cell_deg
from qstore.methods.path_maps.damped.notes import cautions_of, map_notes
from qstore.methods.path_maps.damped.periods import PeriodWork, SolvedPeriod, Task, Tuning
from qstore.methods.path_maps.damped.problem import DampedProblem, MapDamping
from qstore.methods.path_maps.damped.solution import Constant, MapOptions
from qstore.methods.path_maps.damped.uncertainty import ErrorModel
from qstore.methods.path_maps.layout import NOTHING_TO_REUSE, choose_basis, clustering_steps
from qstore.methods.path_maps.settings import DampedSettings, DampingByPeriod
from qstore.methods.result import Result
from qstore.methods.settings import Choices
from qstore.methods.solver_choice import solver_for
from qstore.models.map import Link, MapModel, map_grid
from qstore.parallel.dask_cluster import cluster_threads, spread
from qstore.progress import report_progress, track
from qstore.settings import period_key

HELD_OUT_SHARE_OF_FINE_CELLS = 0.3
"""Cells are refined only where data are plentiful, and are costly, so two of the five folds then serve."""


@dataclass(frozen=True)
class MapRelation:
    """How the data depend on the map: datum = scale × path average of (map - offset) + terms."""

    quantity: str  # of the model
    link: Link  # from the map that is solved for to that quantity
    scale: Floats  # for each datum
    offset: Floats  # for each period: the map that the data were measured against, or zero
    describe_constant: Callable[[Constant], dict[str, Any]]  # names the best constant map in the table of the fit
    usual_anomaly: float  # the rms of such maps in the Earth, as a share of their mean
    source_terms: bool = False
    receiver_terms: bool = False
    positive: bool = False


class DampedMaps:
    """The inversion of one wave and mode. Each period is solved on its own, in a basis that they all share.

    After `invert`, `constants` has the best uniform map at each period of the model.
    """

    _tuned_keys: tuple[str, ...] = ("damping", "norm_damping")

    def __init__(self, data: InversionData, relation: MapRelation, settings: DampedSettings, choices: Choices) -> None:
        self.data = data
        self.relation = relation
        self.constants: list[Constant] = []
        self._settings = settings
        self._choices = choices
        self._weight = data.weights(settings.weights, choices)
        self._skipped: dict[int, str] = {}  # by period, the reason why it has no map

        self.groups = data.groups(settings.hold_out)
        self._jackknife = Jackknife(data.along_paths.arcs, self.groups, receiver_terms=relation.receiver_terms)
        self._lay_out(None)

    def invert(self, normal_equations: NormalEquations) -> Result:
        """Return the maps. A period whose data determine nothing is left out with a note, and the others go on."""
        periods_s = self.data.along_paths.periods_s
        dampings, curves = self._settle_damping_and_cells()
        solved = dict(self._solve_all(dampings, curves, normal_equations))
        skipped = [f"no map at {periods_s[period]:g} s: {reason}" for period, reason in sorted(self._skipped.items())]
        if not solved:
            raise TooFewDataError(skipped[0])

        model = self._model(solved)
        result = Result(model, [], [], self._choices, funnel=clustering_steps(self.data))
        residuals = [self._add_period(result, period, outcome) for period, outcome in solved.items()]
        self._record_damping(result.fit)
        self.constants = [outcome.constant for outcome in solved.values()]

        result.notes = skipped + map_notes(model, dict(zip(model.levels, solved.values(), strict=True)), residuals)
        if any(outcome.held_out for outcome in solved.values()):
            result.notes.append(f"held out in turn: {len(self.groups):,} {self.groups.description}")
        if not self.options.solver.direct:
            result.work.append(NOTHING_TO_REUSE)
        return result

    @property
    def solved_rows(self) -> PathRows:
        """The rows of all the unknowns, of which the coefficients of the map come first."""
        return self.rows

    def problem(self, period: int) -> DampedProblem:
        """Return the problem of the period with that index."""
        relation = self.relation
        offset = float(relation.offset[period])
        return DampedProblem(
            self.rows, self._observations(period), relation.source_terms, relation.receiver_terms, offset
        )

    def stated_damping(self, period: int) -> tuple[float | None, float | None]:
        """Return the recipe's damping of roughness and of norm at a period, each None where it is left open."""
        period_s = self.data.along_paths.periods_s[period]
        is_constant = self.rows.basis.size == 1  # which has no roughness to damp
        roughness = 0.0 if is_constant else at_period(self._settings.damping, period_s)
        return roughness, at_period(self._settings.norm_damping, period_s)

    def _lay_out(self, cell_deg: float | None) -> None:
        """Make the basis and choose the solver. `cell_deg` takes the place of the usual automatic size."""
        settings, arcs = self._settings, self.data.along_paths.arcs
        self.rows = PathRows(choose_basis(settings, self._choices, arcs, automatic_cell_deg=cell_deg), arcs)
        solver = solver_for(settings, self._choices, self.rows.basis.size, dense=self.rows.dense)
        self.options = MapOptions(solver, self._jackknife, settings.robust, self.relation.positive)

        self._work = PeriodWork(self.options, self.groups)
        if cell_deg:
            most_data = np.diff(self.data.along_paths.bounds).max()
            self._work = replace(self._work, enough_held_out=HELD_OUT_SHARE_OF_FINE_CELLS * most_data)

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

    # Damping and the size of the cells

    def _settle_damping_and_cells(self) -> tuple[dict[int, float], dict[int, DampingCurve | None]]:
        """Return each period's damping of roughness and, for those that were tuned, their curve on the final cells.

        The final size follows from the final dampings alone, so that an update, which keeps them, finds it again.
        """
        dampings, curves = self._tune({})
        usual_rows, settings = self.rows, self._settings
        if not (settings.refine_cells and settings.cell_deg == "auto" and isinstance(usual_rows.basis, CellBasis)):
            return dampings, dict(curves)

        def finer_size() -> float | None:
            periods = ((replace(self.problem(period), rows=usual_rows), value) for period, value in dampings.items())
            return finer_cell_deg(usual_rows.basis, len(usual_rows.arcs), periods) if dampings else None

        cell_deg = finer_size()
        if cell_deg:
            self._lay_out(cell_deg)
            dampings, curves = self._tune(dampings)
            if (final_cell_deg := finer_size()) != cell_deg:
                self._lay_out(final_cell_deg)
                return dampings, dict.fromkeys(curves)
        return dampings, dict(curves)

    def _tune(self, guesses: dict[int, float]) -> tuple[dict[int, float], dict[int, DampingCurve]]:
        """Return the damping of every period that can have a map, and the curves of those that the recipe left open."""
        periods_s = self.data.along_paths.periods_s
        stated = [self.stated_damping(period) for period in range(len(periods_s))]
        left_open = [period for period, (roughness, _) in enumerate(stated) if roughness is None]

        def tuning(period: int) -> Tuning:
            return Tuning(self.problem(period), stated[period][1], guesses.get(period, 0))

        if cluster_threads() and len(left_open) > 1:
            outcomes = spread(self._work.try_dampings, list(map(tuning, left_open)))
        else:
            outcomes = [self._work.try_dampings(tuning(period)) for period in track(left_open, "choosing damping")]

        curves = {}
        for period, outcome in zip(left_open, outcomes, strict=True):
            if isinstance(outcome, str):
                self._skipped[period] = outcome
            else:
                curves[period] = outcome

        usable = [period for period in range(len(periods_s)) if period not in self._skipped]
        known = [curves.get(period) or stated[period][0] or 0.0 for period in usable]
        return dict(zip(usable, smooth_dampings(periods_s[usable], known), strict=True)), curves

    # The maps

    def _solve_all(
        self, dampings: dict[int, float], curves: dict[int, DampingCurve | None], normal_equations: NormalEquations
    ) -> Iterator[tuple[int, SolvedPeriod]]:
        data, direct = self.data.along_paths, self.options.solver.direct
        make_map = partial(self._work.make_map, self._error_model())
        tasks = (self._task(period, dampings, curves) for period in range(len(data.periods_s)))

        # A cluster takes whole periods when each is slow. Otherwise it serves better for the rows of the matrices.
        if cluster_threads() and len(dampings) > 1 and (curves or not direct):
            wanted = {period: task for period, task in enumerate(tasks) if task}
            yield from zip(wanted, spread(make_map, list(wanted.values())), strict=True)
            return

        grams: Iterator[Floats | None] = itertools.repeat(None)
        if direct:
            arc_weights = data.sum_by_arc((self._weight * self.relation.scale) ** 2)
            grams = normal_equations.grams("map", self.solved_rows, arc_weights, data.periods_s)
        for period, task in enumerate(tasks):
            report_progress(f"inverting {data.periods_s[period]:g} s", period, len(data.periods_s))
            gram = next(grams)
            if task:
                yield period, make_map(task, gram)

    def _task(self, period: int, dampings: dict[int, float], curves: dict[int, DampingCurve | None]) -> Task | None:
        """Return the work on a period, or None if it can have no map."""
        if period in self._skipped:
            return None
        problem, curve = self.problem(period), curves.get(period)
        try:
            problem.check_determined()
        except TooFewDataError as error:
            self._skipped[period] = str(error)
            return None

        damping = MapDamping(dampings[period], self.stated_damping(period)[1])
        return Task(problem, damping, period in curves, curve.fit_at(damping.roughness) if curve else None)

    def _error_model(self) -> ErrorModel:
        basis, paths, relation = self.rows.basis, self.data.along_paths, self.relation
        model = ErrorModel(map_grid(basis), self._settings.error_samples)
        if self._settings.errors == "independent":
            return model
        shared = SharedErrors(
            paths.arcs, paths.source < 0, source_terms=relation.source_terms, receiver_terms=relation.receiver_terms
        )
        return replace(model, shared=shared, spectrum=earth_spectrum(basis, relation.usual_anomaly))

    # The result

    def _model(self, solved: dict[int, SolvedPeriod]) -> MapModel:
        periods, outcomes = list(solved), list(solved.values())
        model = MapModel.of(
            self.rows.basis,
            self.data.along_paths.periods_s[periods],
            self.relation.offset[periods] + [outcome.fit.reference for outcome in outcomes],
            np.array([outcome.fit.anomaly[: self.rows.basis.size] for outcome in outcomes]),
            quantity=self.relation.quantity,
            link=self.relation.link,
            branch=self.data.waves[0].branch,
        )
        model.add_std(np.array([outcome.uncertainty.std for outcome in outcomes]))
        if outcomes[0].uncertainty.resolution is not None:
            model.add_resolution(np.array([outcome.uncertainty.resolution for outcome in outcomes]))

        coverage = self._paths_through_cells(periods)
        model.add_coverage(coverage, "Paths through the cell")
        model.add_cautions(list(map(cautions_of, outcomes, coverage, itertools.repeat(self.relation.source_terms))))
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

    def _add_period(self, result: Result, period: int, solved: SolvedPeriod) -> Floats:
        """Add one period's fit, predictions and terms to the result, and return its weighted residuals."""
        data, fit, wave = self._observations(period), solved.fit, self.data.waves[period]
        residual, initial = data.value - fit.predicted, data.value - fit.predicted_by_constant
        result.fit.append(
            {
                "period_s": float(wave.period_s),
                "data": len(data),
                **self.relation.describe_constant(solved.constant),
                "damping": solved.damping.roughness,
                "norm_damping": solved.damping.roughness if solved.damping.norm is None else solved.damping.norm,
                "rms_residual": float(np.sqrt(np.mean(residual**2))),
                "variance_reduction": variance_reduction(data.weight * residual, data.weight * initial),
                "variance_reduction_held_out": solved.held_out.variance_reduction if solved.held_out else None,
            }
        )

        weight = data.weight if solved.robust_weight is None else data.weight * solved.robust_weight
        result.predictions.append(self.data.predictions(period, fit.predicted, weight, True, solved.robust_weight))
        result.add_terms(wave, data.source, data.receiver, (fit.source_terms, fit.receiver_terms))
        return data.weight * residual

    def _record_damping(self, fit: list[dict[str, Any]]) -> None:
        """Record the dampings of the periods at which the recipe gave none."""
        for key in self._tuned_keys:
            stated = getattr(self._settings, key)
            if stated == "auto" or isinstance(stated, dict):
                known = stated if isinstance(stated, dict) else {}
                by_period = known | {period_key(row["period_s"]): row[key] for row in fit}
                if by_period != stated:
                    self._choices.automatic[key] = by_period


def at_period(stated: DampingByPeriod, period_s: float) -> float | None:
    """Return the damping that a recipe states for a period, or None if it is left open."""
    if isinstance(stated, dict):
        return stated.get(period_key(period_s))
    return None if stated == "auto" else stated
