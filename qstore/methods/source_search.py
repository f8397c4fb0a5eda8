"""The category-weighted misfit of Zhu et al. (2013), and their search for origin time and scalar moment."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qstore.arrays import Floats, Ints
from qstore.errors import InputError, SolverError
from qstore.waveforms.pairs import WindowMeasurement


@dataclass(frozen=True, eq=False)
class Anomalies:
    """Delays and ln amplitude ratios, a row each. Rows with one `window` number are periods of one measurement."""

    category: NDArray[np.str_]
    window: Ints
    delay_s: Floats
    sigma_delay_s: Floats
    ln_amplitude: Floats
    sigma_ln_amplitude: Floats

    def __post_init__(self) -> None:
        if not len(self.window):
            raise SolverError("there are no measured windows to compute a misfit from")
        sigmas = np.concatenate([self.sigma_delay_s, self.sigma_ln_amplitude])
        if not (
            np.isfinite([self.delay_s, self.ln_amplitude]).all() and np.isfinite(sigmas).all() and sigmas.min() > 0
        ):
            raise InputError("a misfit needs finite delays and amplitudes, each with a positive sigma")

    @classmethod
    def of_windows(cls, measurements: Iterable[WindowMeasurement]) -> "Anomalies":
        """The cross-correlation measurements, which the source search uses."""
        return cls._of_rows(
            (each.category, number, s.cc_delay_s, s.sigma_cc_delay_s, ln_ratio, s.sigma_cc_ln_amplitude)
            for number, each in enumerate(measurements)
            for s, ln_ratio in [(each.similarity, np.log(each.similarity.waveform_amplitude_ratio))]
        )

    @classmethod
    def of_periods(cls, measurements: Iterable[WindowMeasurement]) -> "Anomalies":
        """The multitaper measurements, which eqs 2 and 3 sum."""
        return cls._of_rows(
            (each.category, number, p.delay_s, p.sigma_delay_s, p.ln_amplitude_ratio, p.sigma_ln_amplitude_ratio)
            for number, each in enumerate(measurements)
            for p in each.periods
        )

    @classmethod
    def _of_rows(cls, rows: Iterable[tuple]) -> "Anomalies":
        table = list(rows)
        return cls(*(np.array([row[column] for row in table]) for column in range(6)))

    def weights(self) -> Floats:
        """w_c w_m of each row: one over the windows in its category, and one over the periods in its window."""
        _, window, periods = np.unique(self.window, return_inverse=True, return_counts=True)
        category = np.unique(self.category, return_inverse=True)[1]
        within_window = 1 / periods[window]
        return within_window / np.bincount(category, within_window)[category]


@dataclass(frozen=True)
class CategoryMisfit:
    """One category's share of χ^φ and χ^A."""

    category: str
    windows: int
    phase: float
    amplitude: float


@dataclass(frozen=True)
class SearchSettings:
    """The grid, by default over the paper's range, and the weights w_φ and w_A of eq. 1."""

    max_shift_s: float = 5.0
    shift_step_s: float = 0.05
    max_ln_moment: float = 0.8
    ln_moment_step: float = 0.005
    phase_weight: float = 1.0
    amplitude_weight: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 < value < np.inf:
                raise InputError(f"{name} is {value}: give a positive number")


@dataclass(frozen=True)
class SourceCorrection:
    """Add `origin_shift_s` to the origin time, and multiply the moment by exp(`ln_moment`).

    Corrected data are delay_s − origin_shift_s and ln_amplitude_ratio − ln_moment. `at_limit` says that the best
    point is on the edge of the grid, so the true minimum may lie beyond.
    """

    origin_shift_s: float
    ln_moment: float
    misfit_before: float
    misfit_after: float
    windows: int
    at_limit: bool
    settings: SearchSettings


def category_misfits(anomalies: Anomalies) -> tuple[CategoryMisfit, ...]:
    """Eqs 2 and 3 by category, with the integral over frequency taken as the mean over a window's periods."""
    weights = anomalies.weights()
    phase = weights * (anomalies.delay_s / anomalies.sigma_delay_s) ** 2
    amplitude = weights * (anomalies.ln_amplitude / anomalies.sigma_ln_amplitude) ** 2
    return tuple(
        CategoryMisfit(str(name), len(np.unique(anomalies.window[rows])), *map(float, (phase @ rows, amplitude @ rows)))
        for name in np.unique(anomalies.category)
        for rows in [anomalies.category == name]
    )


def search_source(anomalies: Anomalies, settings: SearchSettings) -> SourceCorrection:
    """The grid search of section 2.5 for one event.

    Shifting and scaling a synthetic changes its delay and ln amplitude by just that shift and scale, so nothing is
    measured again, and the misfit of eq. 1 separates into one curve for each unknown.
    """
    weights = anomalies.weights()
    shift_s, shift_at_limit = _best_offset(
        anomalies.delay_s, weights / anomalies.sigma_delay_s**2, settings.max_shift_s, settings.shift_step_s
    )
    ln_moment, moment_at_limit = _best_offset(
        anomalies.ln_amplitude,
        weights / anomalies.sigma_ln_amplitude**2,
        settings.max_ln_moment,
        settings.ln_moment_step,
    )
    corrected = replace(anomalies, delay_s=anomalies.delay_s - shift_s, ln_amplitude=anomalies.ln_amplitude - ln_moment)
    before, after = (
        sum(settings.phase_weight * part.phase + settings.amplitude_weight * part.amplitude for part in parts)
        for parts in map(category_misfits, (anomalies, corrected))
    )
    windows = len(np.unique(anomalies.window))
    return SourceCorrection(shift_s, ln_moment, before, after, windows, shift_at_limit or moment_at_limit, settings)


def _best_offset(values: Floats, weights: Floats, limit: float, step: float) -> tuple[float, bool]:
    steps = max(1, round(limit / step))
    grid = step * np.arange(-steps, steps + 1)
    best = int(np.argmin(grid**2 * weights.sum() - 2 * grid * (weights @ values)))  # Σw(v − x)² less a constant
    return round(float(grid[best]), 12), best in (0, 2 * steps)
