"""Stored damped maps as a linear problem, for `why --at` and the resolution tests."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from qstore.arrays import Floats
from qstore.methods.appraisal.linear_problem import (
    DAMPING_MULTIPLES,
    InverseOperator,
    LinearSystem,
    SolvedSystem,
    TradeoffAxes,
    Trial,
    WeightedResiduals,
)
from qstore.methods.path_maps.damped.held_out import HeldOutMaps
from qstore.methods.path_maps.damped.maps import DampedMaps
from qstore.methods.path_maps.damped.problem import MapDamping
from qstore.methods.path_maps.damped.solution import MapSolution, solve_map
from qstore.methods.path_maps.linearised import UNEXPLAINED_SHARE, LinearisedMaps
from qstore.models.map import map_grid
from qstore.models.model import Model


@dataclass(frozen=True)
class _OfMapAlone:
    """The inverse operator of a map's own coefficients, which any 2ψ terms follow among the unknowns."""

    solver: InverseOperator
    unknowns: int

    def influence(self, functional: Floats) -> Floats:
        return self.solver.influence(np.pad(functional, (0, self.unknowns - len(functional))))


class LinearisedDampedMaps(LinearisedMaps):
    """These maps are linear in their data, once any robust weights and the damping that stands for a floor are fixed.

    Each system is therefore the very one that made the stored map.
    """

    def __init__(self, model: Model, maps: DampedMaps) -> None:
        super().__init__(model, maps.data, exact=maps.options.solver.direct)
        self._maps = maps
        self.grid = map_grid(maps.solved_rows.basis)

    def system(self, level: float) -> LinearSystem:
        stored = self.model.period_index(level)
        (period,) = self.data_periods(self.model.levels[[stored]])
        solution = self._solution(period)
        problem, data = solution.problem, self.data.along_paths.of_period(period)
        return LinearSystem(
            operator=_OfMapAlone(solution.solver(self._maps.options.solver), problem.design.size),
            coefficients=stored,
            datum=np.arange(data.start, data.stop),
            weight=problem.data.weight,
            residual=problem.design.project(problem.weighted) / problem.data.weight,
        )

    def solved_systems(self, levels: Floats) -> Iterator[SolvedSystem]:
        for solution in self._solutions(levels):
            yield SolvedSystem(solution.free_solver, solution.problem.design.normal, solution.fit.data_sigma)

    def predict(self, anomaly: xr.DataArray, levels: Floats) -> list[Floats]:
        averages = self.path_averages(anomaly, levels)
        problems = map(self._maps.problem, self.data_periods(levels).tolist())
        return [problem.data.scale * averages[problem.data.arc, index] for index, problem in enumerate(problems)]

    def weighted_residuals(self, levels: Floats) -> list[WeightedResiduals]:
        residuals = []
        for solution in self._solutions(levels):
            data = solution.problem.data
            residuals.append(WeightedResiduals(data.weight * (data.value - solution.fit.predicted), data.weight))
        return residuals

    def recover(self, changes: list[Floats], levels: Floats, both_passes: bool) -> Floats:
        maps = []
        for solution, change in zip(self._solutions(levels), changes, strict=True):
            problem = solution.problem
            fit = replace(problem, data=replace(problem.data, value=change), raised_reference=None).solve(
                solution.free_solver
            )
            maps.append(fit.reference + self.grid.maps(fit.anomaly)[0])
        return np.array(maps) / self.anomaly_unit(levels)[:, None, None]

    def tradeoff_axes(self, levels: Floats) -> TradeoffAxes:
        (period,) = self.data_periods(levels)
        chosen = self._damping(period).roughness
        norm_label = "Roughness of the relative anomaly"
        return TradeoffAxes("damping", "Damping", chosen, DAMPING_MULTIPLES, UNEXPLAINED_SHARE, norm_label)

    def trials(self, levels: Floats, values: Floats) -> Iterator[Trial]:
        (period,) = self.data_periods(levels)
        problem, choice = self._solution(period).problem, self._maps.options.solver
        data, unit = problem.data, abs(self.anomaly_unit(levels)[0])

        # A damping of the norm that followed the roughness goes on doing so. Any other stays as it is.
        stored = self._damping(period)
        norm = None if stored.norm == stored.roughness else stored.norm

        held_out = HeldOutMaps(problem, self._maps.groups, choice)
        held_out_of_constant = held_out.of_constant.sum()
        for roughness in values.tolist():
            damping = MapDamping(roughness, norm)
            fit = problem.solve(problem.solver(damping, choice))
            after = np.sum((data.weight * (data.value - fit.predicted)) ** 2)
            before = np.sum((data.weight * (data.value - fit.predicted_by_constant)) ** 2)
            slope = np.linalg.norm(self.grid.basis.roughness() @ fit.anomaly) / unit
            per_group = held_out.misfit_per_group(damping) / held_out_of_constant
            yield Trial(after / before, slope, per_group.sum(), per_group)

    def _damping(self, period: int) -> MapDamping:
        roughness, norm = self._maps.stated_damping(period)
        assert roughness is not None  # a stored recipe has every damping that was chosen
        return MapDamping(roughness, norm)

    def _solution(self, period: int) -> MapSolution:
        return solve_map(self._maps.problem(period), self._damping(period), self._maps.options)

    def _solutions(self, levels: Floats) -> Iterator[MapSolution]:
        return map(self._solution, self.data_periods(levels).tolist())
