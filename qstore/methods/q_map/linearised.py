"""Stored Q maps as a linear problem, for `why --at` and the resolution tests."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.sparse.linalg import LinearOperator, cg

from qstore.arrays import Floats
from qstore.errors import InputError, SolverError
from qstore.methods.appraisal.linear_problem import (
    DAMPING_MULTIPLES,
    LinearSystem,
    SolvedSystem,
    TradeoffAxes,
    Trial,
    WeightedResiduals,
)
from qstore.methods.path_maps.linearised import UNEXPLAINED_SHARE, LinearisedMaps
from qstore.methods.q_map.descent import solve
from qstore.methods.q_map.held_out import FoldedProblem
from qstore.methods.q_map.maps import QMaps
from qstore.methods.q_map.problem import MapFit, MapProblem
from qstore.models.model import Model


class LinearisedQMaps(LinearisedMaps):
    """Each system is the problem linearised about the stored map, with the robust weights that its residuals give.

    The map has converged, so it solves that system too.
    """

    def __init__(self, model: Model, maps: QMaps) -> None:
        super().__init__(model, maps.data, exact=True)
        self._maps = maps
        self._tuning = maps.tuning()

    def system(self, level: float) -> LinearSystem:
        period = self.model.period_index(level)
        fit, of_period = self._stored_fit(period), self.data.along_paths.of_period(period)
        datum = np.arange(of_period.start, of_period.stop)
        residual = fit.linear_data(fit.derivatives) / fit.weight
        return LinearSystem(_InverseAbout(fit), period, datum, fit.weight, residual)

    def solved_systems(self, levels: Floats) -> Iterator[SolvedSystem]:
        for period in self.data_periods(levels).tolist():
            fit = self._stored_fit(period)
            normal = fit.design.normal()
            yield SolvedSystem(fit.solver(normal.copy()), normal.view, float(self._tuning.data_sigma[period]))

    def predict(self, anomaly: xr.DataArray, levels: Floats) -> list[Floats]:
        averages = self.path_averages(anomaly, levels).T
        periods = self.data_periods(levels).tolist()
        return [of_arcs[self._maps.periods[period].arc] for of_arcs, period in zip(averages, periods, strict=True)]

    def weighted_residuals(self, levels: Floats) -> list[WeightedResiduals]:
        fits = map(self._stored_fit, self.data_periods(levels).tolist())
        return [WeightedResiduals(fit.weight * fit.residual, fit.weight) for fit in fits]

    def recover(self, changes: list[Floats], levels: Floats, both_passes: bool) -> Floats:
        anomalies = []
        for period, change in zip(self.data_periods(levels).tolist(), changes, strict=True):
            stored = self._stored_fit(period)
            data = replace(stored.problem.data, value=change)
            anomalies.append(self._solved(replace(stored.problem, data=data, weight=stored.weight, robust_sigma=None)))
        return self.grid.maps(np.array([fit.anomaly for fit in anomalies]))

    def tradeoff_axes(self, levels: Floats) -> TradeoffAxes:
        (period,) = self.data_periods(levels)
        chosen = float(self._tuning.model_sigma[period])
        label = "Prior standard deviation of ln Q"
        return TradeoffAxes("model_sigma", label, chosen, DAMPING_MULTIPLES[1:-1], UNEXPLAINED_SHARE, "Rms anomaly")

    def trials(self, levels: Floats, values: Floats) -> Iterator[Trial]:
        (period,) = self.data_periods(levels)
        stored = self._stored_fit(period)
        folded = FoldedProblem(stored, self._maps.folds)
        if len(folded.tested) == 0:
            raise InputError(f"{self.model.name} has too few source regions to hold any out")
        if not (values > 0).all():
            raise InputError("the prior's standard deviation must be above 0")

        # The stored map's weights serve all the trials, so that their misfits can be compared.
        weight, value = stored.weight, stored.problem.data.value
        before = np.sum((weight * (value - np.average(value, weights=weight**2))) ** 2)
        anomalies, of_constant = folded.maps_under(stored.problem.correlation), folded.misfit_of_constant().sum()
        norm, constant = self.grid.basis.norm(), self.grid.basis.constant()
        for ratio in (values / self._tuning.data_sigma[period]).tolist():
            fit = self._solved(replace(stored.problem, weight=weight, ratio=ratio, robust_sigma=None))
            about_mean = fit.anomaly - constant * ((norm @ constant) @ (norm @ fit.anomaly))
            per_group = folded.misfit_per_group(anomalies(ratio)) / of_constant
            yield Trial(fit.misfit() / before, float(np.linalg.norm(norm @ about_mean)), per_group.sum(), per_group)

    def _stored_fit(self, period: int) -> MapFit:
        return self._maps.problem(period, self._tuning).at(self.model.coefficients[period])

    def _solved(self, problem: MapProblem) -> MapFit:
        solution = solve(problem, self._maps.settings.max_iterations)
        if not solution.converged:
            raise SolverError(
                f"the test has not converged in {solution.iterations} iterations. Try a weaker anomaly or prior."
            )
        return solution.fit


class _InverseAbout:
    """The linear map from weighted data to coefficients, about one map.

    Written-out rows only approximate the derivatives by which the map converged. Their matrix therefore just guides
    conjugate gradients on those derivatives, so that contributions add up to the map exactly.
    """

    def __init__(self, fit: MapFit) -> None:
        self._fit = fit

    def influence(self, functional: Floats) -> Floats:
        fit, problem, design = self._fit, self._fit.problem, self._fit.derivatives
        correlation, shape = problem.correlation, (problem.correlation.size,) * 2

        def curvature_times(z: Floats) -> Floats:
            return correlation.reduce(design.adjoint(design.forward(correlation.expand(z)))) + problem.precision * z

        guide = LinearOperator(shape, fit.curvature(rough=False).solve, dtype=float)
        exact = LinearOperator(shape, curvature_times, dtype=float)
        z, _ = cg(exact, correlation.reduce(functional), rtol=1e-11, maxiter=1000, M=guide)
        return design.forward(correlation.expand(z))
