"""Stored maps with a Gaussian prior as a linear problem, for `why --at` and the resolution tests."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from qstore.arrays import Bools, Floats
from qstore.errors import InputError
from qstore.inverse import gaussian
from qstore.inverse.basis import Basis
from qstore.inverse.harmonic_basis import HarmonicBasis
from qstore.inverse.normal_equations import NormalEquations
from qstore.inverse.rows import PathRows
from qstore.inverse.solvers import choose_solver
from qstore.methods.appraisal.linear_problem import LinearSystem, SolvedSystem, TradeoffAxes, Trial, WeightedResiduals
from qstore.methods.data.path_data import PathData
from qstore.methods.path_maps.gaussian import TRIAL_OMITTED_VARIANCE, GaussianMaps
from qstore.methods.path_maps.linearised import UNEXPLAINED_SHARE, LinearisedMaps
from qstore.methods.path_maps.regionalisation import Procedure, Regionalisation, held_out_residuals
from qstore.models.model import Model

LENGTH_MULTIPLES = np.array([0.5, 0.7, 1, 1.4, 2, 3])
"""By default a trade-off curve tries these multiples of the model's own correlation length."""
HELD_OUT_FRACTION = 0.1
"""The share of the events that a trade-off curve holds out, if the recipe holds out none."""


class LinearisedGaussianMaps(LinearisedMaps):
    """Each system is the last Gauss–Newton step of its period, on the data that the final pass `used`."""

    def __init__(self, model: Model, maps: GaussianMaps, used: Bools) -> None:
        super().__init__(model, maps.data, exact=maps.procedure.solver.direct)
        self.has_second_pass = maps.settings.reject_worsened
        self._maps = maps
        self._used = used

    def system(self, level: float) -> LinearSystem:
        period = self.model.period_index(level)
        step = self._maps.regionalisation.last_step(period, self._used)
        sigma = self._maps.regionalisation.prior.data_sigma[period]
        of_period = self.data.along_paths.of_period(period)
        datum = of_period.start + np.flatnonzero(self._used[of_period])
        return LinearSystem(step.solver, period, datum, weight=1 / sigma, residual=step.weighted * sigma)

    def solved_systems(self, levels: Floats) -> Iterator[SolvedSystem]:
        for period in self.data_periods(levels).tolist():
            step = self._maps.regionalisation.last_step(period, self._used)
            yield SolvedSystem(step.solver, step.design.normal, data_sigma=1.0)

    def predict(self, anomaly: xr.DataArray, levels: Floats) -> list[Floats]:
        data = self._data_at(levels)
        return np.split(data.for_each_datum(self.path_averages(anomaly, levels)), data.bounds[1:-1])

    def weighted_residuals(self, levels: Floats) -> list[WeightedResiduals]:
        data = self._data_at(levels)
        stored = self.model.coefficients[self.stored_periods(levels)]
        residual = data.value - self._regionalisation_of(data, levels).predict(data, stored)
        return [WeightedResiduals(of_period, 1.0) for of_period in np.split(residual, data.bounds[1:-1])]

    def recover(self, changes: list[Floats], levels: Floats, both_passes: bool) -> Floats:
        data, periods = self._data_at(levels), self.data_periods(levels)
        prior_mean = self._maps.regionalisation.prior.mean[periods]
        synthetic = replace(data, value=np.concatenate(changes) + prior_mean[data.period_index()])

        regionalisation = self._regionalisation_of(synthetic, levels)
        if both_passes:
            _, final = regionalisation.passes(NormalEquations(), "test")
        else:
            used = self._used[np.isin(self.data.along_paths.period_index(), periods)]
            final = regionalisation.invert(used, NormalEquations(), "test")
        return self.grid.maps(final.anomaly) / self.anomaly_unit(levels)[:, None, None]

    def tradeoff_axes(self, levels: Floats) -> TradeoffAxes:
        label, chosen = "Correlation length (degrees)", self._maps.settings.correlation_deg
        return TradeoffAxes("correlation_deg", label, chosen, LENGTH_MULTIPLES, UNEXPLAINED_SHARE, "Rms anomaly")

    def trials(self, levels: Floats, values: Floats) -> Iterator[Trial]:
        data, periods = self._data_at(levels), self.data_periods(levels)
        settings = self._maps.settings
        training, test = self.data.held_out_split(settings.hold_out, settings.held_out_fraction or HELD_OUT_FRACTION)
        training, test = training.at_periods(periods), test.at_periods(periods)
        if len(training) == 0 or len(test) == 0:
            raise InputError(f"{self.model.name} has too few events to hold any out")
        event = np.unique(test.source[test.arc], return_inverse=True)[1]

        for length_deg in values.tolist():
            basis, procedure = self._with_correlation_length(length_deg)
            regionalisation = Regionalisation(PathRows(basis, data.arcs), data, procedure)
            _, final = regionalisation.passes(NormalEquations(), f"length_{length_deg:g}°")
            misfit = np.sum((data.value - final.predicted) ** 2) / np.sum(regionalisation.initial**2)
            rms_anomaly = np.linalg.norm(basis.norm() @ final.anomaly[0]) / self.anomaly_unit(levels)[0]

            training_rows = PathRows(basis, training.arcs)
            before, after = held_out_residuals(training_rows, training, test, procedure, NormalEquations())
            per_event = np.bincount(event, after**2) / np.sum(before**2)
            yield Trial(misfit, rms_anomaly, per_event.sum(), per_event)

    def _data_at(self, levels: Floats) -> PathData:
        return self.data.along_paths.at_periods(self.data_periods(levels))

    def _regionalisation_of(self, data: PathData, levels: Floats) -> Regionalisation:
        """Return the inversion of other data on the same paths, under the stored model's own prior."""
        original = self._maps.regionalisation
        return Regionalisation(
            original.rows, data, original.procedure, original.prior.at_periods(self.data_periods(levels))
        )

    def _with_correlation_length(self, length_deg: float) -> tuple[Basis, Procedure]:
        basis, procedure = self._maps.basis, self._maps.procedure
        procedure = replace(procedure, settings=procedure.settings.model_copy(update={"correlation_deg": length_deg}))
        if isinstance(basis, HarmonicBasis):  # a shorter length needs more degrees
            basis = HarmonicBasis(gaussian.degree_for(length_deg, TRIAL_OMITTED_VARIANCE))
            solver = replace(procedure.solver, name=choose_solver("auto", basis.size, True))
            procedure = replace(procedure, solver=solver)
        return basis, procedure
