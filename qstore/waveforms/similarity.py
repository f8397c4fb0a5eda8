"""How alike two seismograms are within a window, over the whole band."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.signal import correlate, hilbert
from scipy.signal.windows import tukey

from qstore.arrays import Floats
from qstore.waveforms.records import Unusable
from qstore.waveforms.settings import PairSettings

WINDOW_TAPER = 0.3
"""The part of a window, both ends together, that lies under a cosine."""


@dataclass(frozen=True)
class Similarity:
    """Observed d against synthetic u.

    `correlation` is Σdu / √(Σd² Σu²) as they stand, and `envelope_correlation` the same of their envelopes.
    `envelope_misfit` is Σ(env d − env u)² / Σ(env u)², from Karaoğlu & Romanowicz (2018), eq. 5.
    `cc_delay_s` is the shift of best correlation, positive when d is late. `aligned_correlation` and the rms
    ratio `waveform_amplitude_ratio` are taken after that shift. The two sigmas are the delay and the ln amplitude
    that would change u by as much as what then remains.
    """

    correlation: float
    envelope_correlation: float
    envelope_misfit: float
    aligned_correlation: float
    waveform_amplitude_ratio: float
    cc_delay_s: float
    sigma_cc_delay_s: float
    sigma_cc_ln_amplitude: float


def compare(observed: Floats, synthetic: Floats, window: slice, settings: PairSettings) -> Similarity:
    """Compare two whole seismograms, sampled at `settings.delta_s`, within a window."""
    taper = tukey(window.stop - window.start, WINDOW_TAPER)
    d, u = observed[window] * taper, synthetic[window] * taper
    if not (d.any() and u.any()):
        raise Unusable("dead", "the window holds no signal")
    delay_s = _delay_s(observed, synthetic, window, taper, settings)
    aligned = _advanced(observed, delay_s / settings.delta_s)[window] * taper
    ratio = float(np.linalg.norm(aligned) / np.linalg.norm(u))
    if not 1 / settings.max_amplitude_factor <= ratio <= settings.max_amplitude_factor:
        raise Unusable("amplitude", f"observed is {ratio:.3g} times the synthetic. Is the response removed?")
    remainder = np.linalg.norm(aligned / ratio - u)
    envelope_d, envelope_u = _envelope(observed)[window] * taper, _envelope(synthetic)[window] * taper
    return Similarity(
        correlation=_cosine(d, u),
        envelope_correlation=_cosine(envelope_d, envelope_u),
        envelope_misfit=float(np.sum((envelope_d - envelope_u) ** 2) / np.sum(envelope_u**2)),
        aligned_correlation=_cosine(aligned, u),
        waveform_amplitude_ratio=ratio,
        cc_delay_s=delay_s,
        sigma_cc_delay_s=max(
            float(remainder / np.linalg.norm(np.gradient(u, settings.delta_s))), settings.min_sigma_delay_s
        ),
        sigma_cc_ln_amplitude=max(float(remainder / np.linalg.norm(u)), settings.min_sigma_ln_amplitude),
    )


def vertex_offset(before: float, peak: float, after: float) -> float:
    """Where the parabola through three equally spaced values peaks, in steps from the middle one."""
    curvature = before - 2 * peak + after
    return float(0.5 * (before - after) / curvature) if curvature < 0 else 0.0


def _delay_s(observed: Floats, synthetic: Floats, window: slice, taper: Floats, settings: PairSettings) -> float:
    """The observed trace slides under a fixed window, so the window's edges do not pull the delay towards zero."""
    reach = int(np.ceil(settings.max_delay_s / settings.delta_s)) + 1
    stretch = np.pad(observed, reach)[window.start : window.stop + 2 * reach]
    energy = np.correlate(stretch**2, taper**2)
    score = correlate(stretch, synthetic[window] * taper**2, "valid") / np.sqrt(energy + 1e-12 * energy.max())
    best = int(np.argmax(score))
    if best in (0, 2 * reach) or score[best] <= 0:
        raise Unusable("no alignment", f"the correlation has no peak within ±{settings.max_delay_s:g} s")
    return (best - reach + vertex_offset(*score[best - 1 : best + 2])) * settings.delta_s


def _advanced(samples: Floats, steps: float) -> Floats:
    size = fft.next_fast_len(2 * len(samples), real=True)
    return fft.irfft(fft.rfft(samples, size) * np.exp(2j * np.pi * fft.rfftfreq(size) * steps), size)[: len(samples)]


def _envelope(samples: Floats) -> Floats:
    return np.abs(hilbert(samples, fft.next_fast_len(2 * len(samples))))[: len(samples)]


def _cosine(a: Floats, b: Floats) -> float:
    return float(np.clip(a @ b / (np.linalg.norm(a) * np.linalg.norm(b)), -1, 1))
