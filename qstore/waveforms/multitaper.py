"""Amplitude and delay against period, from the multitaper transfer function (Zhu et al. 2013, section 2.3).

With the spectra d_k and u_k of the observed and synthetic windows under Slepian taper k,

    T(ω) = Σ d_k u_k* / Σ |u_k|² = exp(Δln A − iω Δτ).

The tapers average T over a band, which biases it wherever the synthetic's spectrum slopes. So a smooth trend is
taken out of the observed trace first, and only what is left is averaged. The first trend is the delay and
amplitude of cross-correlation, as is usual; each refinement fits a polynomial in frequency to what remains.

The noise at each frequency is the scatter of the d_k about T u_k. The estimate is linear in that noise, fitted
trend included, which gives its standard error.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.signal.windows import dpss, tukey

from qstore.arrays import Floats
from qstore.waveforms.records import Unusable
from qstore.waveforms.settings import PairSettings
from qstore.waveforms.similarity import WINDOW_TAPER, Similarity

Complexes = NDArray[np.complex128]
STEPS_PER_HALF_WIDTH = 8
SMALLEST_SIGMA = 1e-4
MAX_TREND_TERMS = 4
"""A straight line gains a term for each half-width of the tapers that the band spans, up to a cubic."""
LARGEST_TREND = 10.0
"""In ln amplitude or radians. It holds back a fit to junk, and is too large to shrink a real one."""


@dataclass(frozen=True)
class PeriodMeasurement:
    """ln(observed / synthetic), and the delay, positive when the observed wave is slow, with standard errors."""

    period_s: float
    ln_amplitude_ratio: float
    sigma_ln_amplitude_ratio: float
    delay_s: float
    sigma_delay_s: float


def measure_periods(
    observed: Floats, synthetic: Floats, window: slice, start: Similarity, settings: PairSettings
) -> tuple[tuple[PeriodMeasurement, ...], dict[float, Unusable]]:
    """The periods measured within a window of two seismograms sampled at `settings.delta_s`, and why not the rest."""
    lost = {period_s: Unusable("unresolved", why) for period_s, why in _unresolved(synthetic, window, settings).items()}
    periods_s = np.array([period_s for period_s in settings.periods_s if period_s not in lost])
    measured = []
    for each in _estimate(observed, synthetic, window, periods_s, start, settings) if len(periods_s) else ():
        if each.sigma_ln_amplitude_ratio <= settings.max_sigma_ln_amplitude:
            measured.append(each)
        else:
            lost[each.period_s] = Unusable(
                "incoherent", f"ln amplitude is uncertain by {each.sigma_ln_amplitude_ratio:.2f}"
            )
    return tuple(measured), lost


def _unresolved(synthetic: Floats, window: slice, settings: PairSettings) -> dict[float, str]:
    """The periods that the window cannot resolve, each with the cause."""
    samples = synthetic[window] * tukey(window.stop - window.start, WINDOW_TAPER)
    length_s = len(samples) * settings.delta_s
    size = fft.next_fast_len(8 * len(samples), real=True)
    spectrum = np.abs(fft.rfft(samples, size))
    levels = np.interp(
        1 / np.array(settings.periods_s), fft.rfftfreq(size, settings.delta_s), spectrum / spectrum.max()
    )
    causes = {}
    for period_s, level in zip(settings.periods_s, levels, strict=True):
        if length_s < settings.min_cycles * period_s:
            causes[period_s] = f"a window of {length_s:.0f} s holds fewer than {settings.min_cycles:g} cycles"
        elif level < settings.min_spectral_level:
            causes[period_s] = f"the synthetic has {level:.2g} of its largest spectral amplitude here"
    return causes


def _estimate(
    observed: Floats, synthetic: Floats, window: slice, periods_s: Floats, start: Similarity, settings: PairSettings
) -> tuple[PeriodMeasurement, ...]:
    count = window.stop - window.start
    half_width_hz = settings.time_bandwidth / (count * settings.delta_s)
    low_hz, high_hz = 1 / periods_s.max(), 1 / periods_s.min()
    band_hz = np.union1d(
        np.arange(low_hz - half_width_hz / 4, high_hz + half_width_hz / 4, half_width_hz / STEPS_PER_HALF_WIDTH),
        1 / periods_s,
    )
    tapers = dpss(count, settings.time_bandwidth, settings.tapers) * tukey(count, WINDOW_TAPER)
    fourier = np.exp(-2j * np.pi * settings.delta_s * np.outer(band_hz, np.arange(count)))
    u = fourier @ (tapers * synthetic[window]).T
    power = np.sum(np.abs(u) ** 2, axis=1)
    estimator = (u.conj() / power[:, None]) @ tapers * fourier  # T(ω) = estimator @ the observed window

    size = fft.next_fast_len(2 * len(observed), real=True)
    frequency_hz = fft.rfftfreq(size, settings.delta_s)
    terms = min(2 + int((high_hz - low_hz) / half_width_hz), MAX_TREND_TERMS)

    def basis(at_hz: Floats) -> Floats:
        """Powers of frequency, held constant beyond the tapers' reach."""
        scaled = (2 * at_hz - low_hz - high_hz) / (high_hz - low_hz + 2 * half_width_hz)
        return np.vander(np.clip(scaled, -1, 1), terms, increasing=True)

    def filtered(samples: Floats, gain: Floats | Complexes) -> Floats:
        return fft.irfft(fft.rfft(samples, size) * gain, size)[..., window]

    def ln_trend(at_hz: Floats, coefficients: Complexes) -> Complexes:
        fitted = basis(at_hz) @ coefficients
        ln_amplitude = np.log(start.waveform_amplitude_ratio) + np.clip(fitted.real, -LARGEST_TREND, LARGEST_TREND)
        return ln_amplitude + 1j * (fitted.imag - 2 * np.pi * at_hz * start.cc_delay_s)

    averaged_basis = estimator @ filtered(synthetic, basis(frequency_hz).T).T
    trend = np.zeros(averaged_basis.shape[1], dtype=complex)
    fit = np.zeros_like(averaged_basis.T)
    for remaining in range(settings.refinements, -1, -1):
        flattened = filtered(observed, np.exp(-ln_trend(frequency_hz, trend)))
        transfer = estimator @ flattened
        ln_transfer = _unwrapped_log(transfer, anchor=int(np.argmax(power)))
        scatter = np.sum(np.abs(fourier @ (tapers * flattened).T - transfer[:, None] * u) ** 2, axis=1)
        freedom = np.sum(tapers**2) - power * np.sum(np.abs(estimator) ** 2, axis=1)
        noise = np.sqrt(scatter / freedom / 2) / np.abs(transfer)  # per sample, shared by ln amplitude and phase
        if remaining:
            variance = (noise * np.linalg.norm(estimator, axis=1)) ** 2 + SMALLEST_SIGMA**2
            weighted = averaged_basis.conj().T * power / power.max() / variance / (2 * STEPS_PER_HALF_WIDTH)
            fit = np.linalg.solve(weighted @ averaged_basis + np.eye(terms) / LARGEST_TREND**2, weighted)
            trend = fit @ (ln_transfer + averaged_basis @ trend)

    rows = np.searchsorted(band_hz, 1 / periods_s)
    ln_total = (ln_transfer + ln_trend(band_hz, trend))[rows]
    with_trend = estimator[rows] + (basis(band_hz) - averaged_basis)[rows] @ (fit @ estimator)
    sigma, seconds_per_radian = noise[rows] * np.linalg.norm(with_trend, axis=1), periods_s / (2 * np.pi)
    columns = (
        periods_s,
        ln_total.real,
        np.maximum(sigma, settings.min_sigma_ln_amplitude),
        -ln_total.imag * seconds_per_radian,
        np.maximum(sigma * seconds_per_radian, settings.min_sigma_delay_s),
    )
    return tuple(PeriodMeasurement(*row) for row in np.column_stack(columns).tolist())


def _unwrapped_log(transfer: Complexes, anchor: int) -> Complexes:
    """The logarithm, with a continuous phase that lies within ±π where the signal is strongest."""
    phase = np.unwrap(np.angle(transfer))
    return np.log(np.abs(transfer)) + 1j * (phase - phase[anchor] + np.angle(transfer[anchor]))
