"""Maps by continuous regionalisation with a Gaussian prior (Adenis, Debayle & Ricard 2017, section 2.3).

The paper solves a system with a row per path (eqs A7–A13). Writing the map as m₀ + σ_m F z, with F a square root
of the prior correlation, gives the same estimate from a system with a row per coefficient. Data are ln Q with
the non-linear relation of eq. 4 (the paper's d and m with their signs turned),
or else any quantity that averages linearly along a path.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qstore.arrays import Bools, Floats
from qstore.inverse.design import Design
from qstore.inverse.ledger import Ledger
from qstore.inverse.rows import PathRows
from qstore.inverse.solvers import Cholesky, Lsqr, Regulariser, SolverChoice
from qstore.methods.path_data import PathData
from qstore.progress import report

Inspector = Callable[[int, Cholesky | Lsqr], None]
"""Shown each period's index and its last solver, while the factorisation is still at hand."""

LEAST_DATA_SIGMA = 1e-3
"""σ_d is at least this share of σ_m. Data that all agree would otherwise leave the problem singular."""


@dataclass(frozen=True)
class Settings:
    correlation_deg: float = 10.0
    prior_fraction: float = 0.2
    model_sigma: float | None = None
    data_sigma: float | None = None
    iterations: int = 1
    reject_worsened: bool = True
    logarithmic: bool = True
    solver: SolverChoice = SolverChoice()  # noqa: RUF009


@dataclass(frozen=True)
class Prior:
    """m₀, σ_m and σ_d, per period."""

    mean: Floats
    model_sigma: Floats
    data_sigma: Floats

    @classmethod
    def of(cls, data: PathData, settings: Settings) -> "Prior":
        values = [data.value[data.at(period)] for period in range(len(data.periods_s))]
        mean, deviation = np.array([(own.mean(), own.std()) if len(own) else (1.0, 1.0) for own in values]).T
        model_sigma = np.maximum(settings.prior_fraction * np.abs(mean), 1e-12)
        model_sigma = np.full_like(mean, settings.model_sigma) if settings.model_sigma else model_sigma
        data_sigma = np.full_like(mean, settings.data_sigma) if settings.data_sigma else deviation
        return cls(mean, model_sigma, np.maximum(data_sigma, LEAST_DATA_SIGMA * model_sigma))


@dataclass(frozen=True)
class Pass:
    anomaly: Floats  # coefficients of the map less m₀, shape (periods, coefficients)
    used: Bools
    method: "Regionalisation"

    @cached_property
    def predicted(self) -> Floats:
        """For every datum, used or not."""
        return self.method.predict(self.method.data, self.anomaly)


@dataclass(frozen=True)
class Step:
    """One Gauss–Newton step of one period: the anomaly is solver.solve(weighted)."""

    design: Design
    solver: Cholesky | Lsqr
    weighted: Floats


class Regionalisation:
    def __init__(self, rows: PathRows, data: PathData, settings: Settings, prior: Prior | None = None) -> None:
        self.rows, self.data, self.settings = rows, data, settings
        self.prior = prior or Prior.of(data, settings)
        self.initial = data.value - self.prior.mean[data.period()]
        self._factor = rows.basis.gaussian_factor(settings.correlation_deg)

    def passes(self, ledger: Ledger, name: str, inspect: Inspector | None = None) -> tuple[Pass, Pass]:
        """The first and the final pass. The second drops the data whose residual grew, and keeps the prior."""
        everything = np.ones(len(self.data), bool)
        if not self.settings.reject_worsened:
            only = self.invert(everything, ledger, f"{name}_first", inspect)
            return only, only
        first = self.invert(everything, ledger, f"{name}_first")
        # The margin keeps rounding from deciding the fate of a datum whose residual did not change.
        kept = np.abs(self.data.value - first.predicted) <= np.abs(self.initial) + 1e-12
        return first, self.invert(kept, ledger, f"{name}_second", inspect)

    def invert(self, used: Bools, ledger: Ledger, name: str, inspect: Inspector | None = None) -> Pass:
        data, count = self.data, len(self.data.periods_s)
        grams: Iterator[Floats | None] = iter([None] * count)
        if self.settings.solver.direct:
            grams = ledger.grams(name, self.rows, data.table(used), data.periods_s)
            rights = self.rows.adjoint(data.table(self.initial * used))
        anomaly = np.zeros((count, self.rows.basis.size))
        for period, gram in enumerate(grams):
            report(f"inverting ({name.replace('_', ' ')} pass)", period, count)
            step = self.first_step(period, used, gram)
            if isinstance(step.solver, Cholesky):
                anomaly[period] = step.solver.solve_normal(rights[:, period] / self.prior.data_sigma[period] ** 2)
            else:
                anomaly[period] = step.solver.solve(step.weighted)
            for _ in range(1, self.settings.iterations):
                step = self.next_step(period, used, anomaly[period])
                anomaly[period] = step.solver.solve(step.weighted)
            if inspect:
                inspect(period, step.solver)
        return Pass(anomaly, used, self)

    def predict(self, data: PathData, anomaly: Floats) -> Floats:
        """What the maps give for any data at the same periods."""
        basis = self.rows.basis
        if self.settings.logarithmic:
            change = -np.log(basis.mean_exp(data.arcs, -anomaly))
        else:
            change = (self.rows if data.arcs is self.rows.arcs else PathRows(basis, data.arcs)).forward(anomaly.T)
        return data.lookup(change + self.prior.mean)

    def first_step(self, period: int, used: Bools, gram: Floats | None = None) -> Step:
        """About the uniform model, where a row is a plain path average. `gram` is its unweighted GᵀG."""
        own, sigma = self.data.at(period), self.prior.data_sigma[period]
        arc = self.data.arc[own][used[own]]
        if gram is not None:
            gram /= sigma**2
        return self._step(
            period, Design(self.rows, arc, np.full(len(arc), 1 / sigma)), self.initial[own][used[own]], gram
        )

    def next_step(self, period: int, used: Bools, anomaly: Floats) -> Step:
        """About the given anomaly: the rows of eq. A10 and the data of eq. A9."""
        own, basis = self.data.at(period), self.rows.basis
        distinct, arc = np.unique(self.data.arc[own][used[own]], return_inverse=True)
        arcs, sigma = self.data.arcs[distinct], self.prior.data_sigma[period]
        if len(arcs) == 0:
            return self.first_step(period, used)
        mean = basis.mean_exp(arcs, -anomaly[None])[arc, 0]
        design = Design(PathRows(basis, arcs, -anomaly), arc, 1 / (sigma * mean))
        linear = sigma * design.forward(anomaly, iterating=not self.settings.solver.direct)
        return self._step(period, design, self.initial[own][used[own]] + np.log(mean) + linear, None)

    def last_step(self, period: int, used: Bools) -> Step:
        """The step that gives the final map, for asking what determined it."""
        step = self.first_step(period, used)
        for _ in range(1, self.settings.iterations):
            step = self.next_step(period, used, step.solver.solve(step.weighted))
        return step

    def _step(self, period: int, design: Design, values: Floats, gram: Floats | None) -> Step:
        choice = self.settings.solver
        regulariser = Regulariser.of_prior(self.prior.model_sigma[period] * self._factor)
        solver = choice.make(design, regulariser, design.normal(gram) if choice.direct else None)
        return Step(design, solver, values / self.prior.data_sigma[period])


def held_out_residuals(
    rows: PathRows, training: PathData, test: PathData, settings: Settings, ledger: Ledger
) -> tuple[Floats, Floats]:
    """The test data's residuals before and after the whole method has been run on the training data alone."""
    method = Regionalisation(rows, training, settings)
    final = method.passes(ledger, "trial")[1]
    return test.value - method.prior.mean[test.period()], test.value - method.predict(test, final.anomaly)
