"""Stored damped maps as a linear problem, for `why --at` and the resolution tests."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from qstore.arrays import Floats
from qstore.inverse.solvers import Cholesky, Lsqr
from qstore.methods.appraisal.linear_problem import (
    DAMPING_MULTIPLES,
    LinearSystem,
    SolvedSystem,
    TradeoffAxes,
    Trial,
    WeightedResiduals,
)
from qstore.methods.path_maps.damped import DampedMaps
from qstore.methods.path_maps.damped_problem import DampedProblem, HeldOutMaps, MapDamping, MapFit
from qstore.methods.path_maps.linearised import UNEXPLAINED_SHARE, LinearisedMaps
from qstore.models.model import Model


class LinearisedDampedMaps(LinearisedMaps):
    """These maps are linear in their data already, so each system is the very one that made the stored map."""

    def __init__(self, model: Model, maps: DampedMaps) -> None:
        super().__init__(model, maps.data, exact=maps.solver_choice.direct)
        self._maps = maps

    def system(self, level: float) -> LinearSystem:
        stored = self.model.period_index(level)
        (period,) = self.data_periods(self.model.levels[[stored]])
        problem = self._maps.problem(period)
        data = self.data.along_paths.of_period(period)
        return LinearSystem(
            operator=self._solver(problem, period),
            coefficients=stored,
            datum=np.arange(data.start, data.stop),
            weight=problem.data.weight,
            residual=problem.design.project(problem.weighted) / problem.data.weight,
        )

    def solved_systems(self, levels: Floats) -> Iterator[SolvedSystem]:
        for period, problem, fit in self._stored_fits(levels):
            yield SolvedSystem(self._solver(problem, period), problem.design.normal, fit.data_sigma)

    def predict(self, anomaly: xr.DataArray, levels: Floats) -> list[Floats]:
        averages = self.path_averages(anomaly, levels)
        problems = map(self._maps.problem, self.data_periods(levels).tolist())
        return [problem.data.scale * averages[problem.data.arc, index] for index, problem in enumerate(problems)]

    def weighted_residuals(self, levels: Floats) -> list[WeightedResiduals]:
        return [
            WeightedResiduals(problem.data.weight * (problem.data.value - fit.predicted), problem.data.weight)
            for _, problem, fit in self._stored_fits(levels)
        ]

    def recover(self, changes: list[Floats], levels: Floats, both_passes: bool) -> Floats:
        maps = []
        for period, change in zip(self.data_periods(levels).tolist(), changes, strict=True):
            problem = self._maps.problem(period)
            fit = replace(problem, data=replace(problem.data, value=change)).solve(self._solver(problem, period))
            maps.append(fit.reference + self.grid.maps(fit.anomaly)[0])
        return np.array(maps) / self.anomaly_unit(levels)[:, None, None]

    def tradeoff_axes(self, levels: Floats) -> TradeoffAxes:
        (period,) = self.data_periods(levels)
        chosen = self._damping(period).roughness
        norm_label = "Roughness of the relative anomaly"
        return TradeoffAxes("damping", "Damping", chosen, DAMPING_MULTIPLES, UNEXPLAINED_SHARE, norm_label)

    def trials(self, levels: Floats, values: Floats) -> Iterator[Trial]:
        (period,) = self.data_periods(levels)
        problem, choice = self._maps.problem(period), self._maps.solver_choice
        data, unit = problem.data, abs(self.anomaly_unit(levels)[0])

        # A damping of the norm that followed the roughness goes on doing so. Any other stays as it is.
        stored = self._damping(period)
        norm = None if stored.norm == stored.roughness else stored.norm

        held_out = HeldOutMaps(problem, self._maps.groups, choice)
        held_out_of_constant = held_out.misfit_per_group(None).sum()
        for roughness in values.tolist():
            damping = MapDamping(roughness, norm)
            fit = problem.solve(problem.solver(damping, choice))
            after = np.sum((data.weight * (data.value - fit.predicted)) ** 2)
            before = np.sum((data.weight * (data.value - fit.predicted_by_constant)) ** 2)
            slope = np.linalg.norm(self.grid.basis.roughness() @ fit.anomaly) / unit
            per_event = held_out.misfit_per_group(damping) / held_out_of_constant
            yield Trial(after / before, slope, per_event.sum(), per_event)

    def _damping(self, period: int) -> MapDamping:
        roughness, norm = self._maps.stated_damping(period)
        assert roughness is not None  # a stored recipe has every damping that was chosen
        return MapDamping(roughness, norm)

    def _solver(self, problem: DampedProblem, period: int) -> Cholesky | Lsqr:
        return problem.solver(self._damping(period), self._maps.solver_choice)

    def _stored_fits(self, levels: Floats) -> Iterator[tuple[int, DampedProblem, MapFit]]:
        """Yield each period's index among the data's, its problem, and the fit of its stored map."""
        for period, stored in zip(self.data_periods(levels).tolist(), self.stored_periods(levels), strict=True):
            problem = self._maps.problem(period)
            yield period, problem, problem.fit(self.model.coefficients[stored])
