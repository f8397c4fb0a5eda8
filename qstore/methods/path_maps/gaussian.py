"""A map at each period under a Gaussian prior, as log-q-map makes them, and velocity-map with a correlation length."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qstore.inverse import gaussian
from qstore.inverse.appraisal import posterior_std
from qstore.inverse.harmonic_basis import HarmonicBasis
from qstore.inverse.normal_equations import NormalEquations
from qstore.inverse.observations import variance_reduction
from qstore.inverse.rows import PathRows
from qstore.inverse.solvers import choose_solver
from qstore.methods.data.inversion_data import InversionData
from qstore.methods.path_maps.coverage import ray_density_maps
from qstore.methods.path_maps.damped.notes import notes_on_noise
from qstore.methods.path_maps.gaussian_errors import shared_uncertainties
from qstore.methods.path_maps.layout import NOTHING_TO_REUSE, choose_basis, clustering_steps
from qstore.methods.path_maps.regionalisation import Pass, Procedure, Regionalisation, held_out_residuals
from qstore.methods.path_maps.settings import GaussianSettings
from qstore.methods.result import FunnelStep, Predictions, Result
from qstore.methods.settings import Choices
from qstore.methods.solver_choice import solver_for
from qstore.models.map import EXPONENTIAL, RECIPROCAL, MapModel, map_grid
from qstore.models.quantities import quantity_named
from qstore.progress import report_progress

TRIAL_OMITTED_VARIANCE = 3e-3
"""The held-out run only yields a percentage, so it leaves out this share of the prior's variance: degree 20 for 10°."""
TRIAL_TOLERANCE = 1e-5
"""For the same reason, LSQR stops this early in it."""


class GaussianMaps:
    """The inversion of one wave and mode for maps of a `quantity`: of Q from ln Q, or of a velocity from slowness.

    `std` is the posterior standard deviation. Given the `usual_anomaly` of slowness, as a share of its mean, it allows
    for errors that data share instead.
    """

    def __init__(
        self,
        data: InversionData,
        quantity: str,
        settings: GaussianSettings,
        iterations: int = 1,
        usual_anomaly: float | None = None,
    ) -> None:
        self._usual_anomaly = usual_anomaly
        self.data = data
        self.settings = settings
        self._quantity = quantity
        self._choices = Choices()

        arcs = data.along_paths.arcs
        self.basis = choose_basis(settings, self._choices, arcs, settings.correlation_deg)
        rows = PathRows(self.basis, arcs)
        solver = solver_for(settings, self._choices, self.basis.size, dense=rows.dense)
        self.procedure = Procedure(settings, quantity_named(quantity).logarithmic, iterations, solver)
        self.regionalisation = Regionalisation(rows, data.along_paths, self.procedure)

    def invert(self, normal_equations: NormalEquations) -> Result:
        held_out = self._held_out_fit(normal_equations)
        std_of = partial(posterior_std, grid=map_grid(self.basis), samples=self.settings.error_samples)
        first, final = self.regionalisation.passes(normal_equations, "map", None if self._usual_anomaly else std_of)

        report_progress("measuring coverage")
        model = self._model(final)
        notes = self._add_errors(model, final)
        funnel = clustering_steps(self.data)
        if self.settings.reject_worsened:
            kept = int(final.used.sum())
            rule = "the first pass made the residual larger"
            funnel.append(FunnelStep("residual", rule, rejected=len(final.used) - kept, remaining=kept))
            model.add_variant("first_pass", first.anomaly, "before the residual rule")
            if self.settings.map_rejected:
                of_rejected = self.regionalisation.invert(~final.used, normal_equations, "rejected_data")
                model.add_variant("rejected", of_rejected.anomaly, "of the rejected data alone")

        fit = [self._fit(period, first, final) | row for period, row in enumerate(held_out)]
        predictions = [self._predictions(period, final) for period in range(len(fit))]
        result = Result(model, predictions, fit, self._choices, funnel=funnel, notes=notes)
        if not self.procedure.solver.direct:
            result.work.append(NOTHING_TO_REUSE)
        elif self.procedure.iterations > 1:
            result.work.append("iterations after the first have new rows, and were built afresh")
        return result

    def _model(self, final: Pass) -> MapModel:
        model = MapModel.of(
            self.basis,
            self.data.along_paths.periods_s,
            self.regionalisation.prior.mean,
            final.anomaly,
            quantity=self._quantity,
            link=EXPONENTIAL if self.procedure.logarithmic else RECIPROCAL,
            branch=self.data.waves[0].branch,
        )
        paths, length_deg = self.data.along_paths, self.settings.correlation_deg
        density = ray_density_maps(self.basis, paths.arcs, paths.sum_by_arc(final.used), length_deg)
        model.add_coverage(density, "Ray density")
        return model

    def _add_errors(self, model: MapModel, final: Pass) -> list[str]:
        """Add `std` to the model, with `resolution` if errors are shared, and return any note on them."""
        if not self._usual_anomaly:
            model.add_std(np.concatenate(final.inspected))
            return []

        uncertainties = shared_uncertainties(self.regionalisation, final.used, self._usual_anomaly)
        model.add_std(np.array([uncertainty.std for uncertainty in uncertainties]))
        model.add_resolution(np.array([uncertainty.resolution for uncertainty in uncertainties]))
        known = [uncertainty for uncertainty in uncertainties if uncertainty.shared_variance]
        return notes_on_noise(known) if known else []

    def _held_out_fit(self, normal_equations: NormalEquations) -> list[dict[str, Any]]:
        """Run the method without a share of the events, and return for each period how well it predicts them."""
        rows: list[dict[str, Any]] = [{"variance_reduction_held_out": None, "held_out": 0} for _ in self.data.waves]
        if not self.settings.held_out_fraction:
            return rows
        training, test = self.data.held_out_split(self.settings.hold_out, self.settings.held_out_fraction)
        if len(training) == 0 or len(test) == 0:
            return rows

        basis, procedure = self.basis, self.procedure
        if isinstance(basis, HarmonicBasis):
            enough = gaussian.degree_for(self.settings.correlation_deg, TRIAL_OMITTED_VARIANCE)
            basis = HarmonicBasis(min(basis.degree, enough))
            if not procedure.solver.direct:
                solver = replace(
                    procedure.solver, name=choose_solver("auto", basis.size, True), tolerance=TRIAL_TOLERANCE
                )
                procedure = replace(procedure, solver=solver)

        before, after = held_out_residuals(PathRows(basis, training.arcs), training, test, procedure, normal_equations)
        for period in np.flatnonzero(np.diff(training.bounds)).tolist():
            tested = test.of_period(period)
            rows[period]["variance_reduction_held_out"] = variance_reduction(after[tested], before[tested])
            rows[period]["held_out"] = len(before[tested])
        return rows

    def _fit(self, period: int, first: Pass, final: Pass) -> dict[str, Any]:
        data, prior = self.data.along_paths, self.regionalisation.prior
        of_period = data.of_period(period)
        initial, used = self.regionalisation.initial[of_period], final.used[of_period]
        after_first = data.value[of_period] - first.predicted[of_period]
        residual = data.value[of_period] - final.predicted[of_period]

        if self.procedure.logarithmic:
            mean = {"mean_q": float(np.exp(prior.mean[period]))}
        else:
            mean = {"mean_velocity_km_s": float(1 / prior.mean[period])}
        return {
            "period_s": float(data.periods_s[period]),
            "data": len(used),
            "used": int(used.sum()),
            **mean,
            "model_sigma": float(prior.model_sigma[period]),
            "data_sigma": float(prior.data_sigma[period]),
            "variance_reduction_first_pass": variance_reduction(after_first, initial),
            "variance_reduction_kept": variance_reduction(residual[used], initial[used]),
            "variance_reduction": variance_reduction(residual, initial),
        }

    def _predictions(self, period: int, final: Pass) -> Predictions:
        of_period = self.data.along_paths.of_period(period)
        weight = float(1 / self.regionalisation.prior.data_sigma[period])
        return self.data.predictions(period, final.predicted[of_period], weight, final.used[of_period])
