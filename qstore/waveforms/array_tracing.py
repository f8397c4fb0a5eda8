"""Tracing a dispersion curve through the maxima of the volume (Zhai et al. 2019, section 3.3)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qstore.waveforms.array_stack import Volume
from qstore.waveforms.records import Rejection, Unusable
from qstore.waveforms.settings import ArraySettings
from qstore.waveforms.similarity import vertex_offset

CREST_DRIFT = 4
"""Time samples by which a crest may move from one phase velocity to the next."""
MAX_MISSES = 2
"""After this many rejected periods in a row the curve is lost, and what follows could be any branch."""


@dataclass(frozen=True)
class Maximum:
    period_s: float
    phase_velocity_km_s: float
    group_velocity_km_s: float
    amplitude: float


def largest_maxima(volume: Volume, row: int, count: int) -> list[Maximum]:
    """The largest local maxima inside one period's slice, largest first, placed between the grid's velocities.

    Under a small array a ridge is so flat along phase velocity that sampling in time would break it into several
    maxima. So the crest at each phase velocity is interpolated in time first, and crests are compared.
    """
    image = volume.amplitude[row]
    inner = image[:, 1:-1]
    i, j = np.nonzero((inner > image[:, :-2]) & (inner >= image[:, 2:]))
    j += 1
    before, peak, after = (image[i, j + step].astype(float) for step in (-1, 0, 1))
    crest = peak - (before - after) ** 2 / (8 * (before - 2 * peak + after))
    crests = np.zeros(image.shape)
    crests[i, j] = crest

    inside = (i > 0) & (i < len(image) - 1)
    i, j, crest = i[inside], j[inside], crest[inside]
    nearby = np.clip(j[:, None] + np.arange(-CREST_DRIFT, CREST_DRIFT + 1), 0, image.shape[1] - 1)
    slower, faster = (np.maximum(crests[i[:, None] + step, nearby].max(axis=1), image[i + step, j]) for step in (-1, 1))
    highest = np.flatnonzero((crest > slower) & (crest >= faster))
    velocity_km_s = volume.phase_velocity_km_s
    step_km_s = velocity_km_s[1] - velocity_km_s[0]
    return [
        Maximum(
            float(volume.period_s[row]),
            float(velocity_km_s[i[k]] + vertex_offset(slower[k], crest[k], faster[k]) * step_km_s),
            float(volume.group_velocity_km_s[j[k]]),
            float(crest[k]),
        )
        for k in highest[np.argsort(-crest[highest], kind="stable")[:count]]
    ]


def trace_curve(
    volume: Volume, settings: ArraySettings, coherence: Callable[[Maximum], float]
) -> tuple[list[Maximum], list[Rejection]]:
    """Follow the nearest maximum (eq. 7) both ways from the largest at the starting period.

    Every period comes back once, as a point of the curve or as a rejection.
    """
    stacked = volume.amplitude.any(axis=(1, 2))
    rows = np.flatnonzero(stacked)
    faults = dict.fromkeys(
        np.flatnonzero(~stacked).tolist(), Unusable("half wavelength", "the array spans less than half a wavelength")
    )
    curve: list[Maximum] = []

    def follow(row: int, last: Maximum | None) -> Maximum | None:
        try:
            curve.append(_next_point(largest_maxima(volume, row, settings.maxima), last, settings, coherence))
        except Unusable as fault:
            faults[row] = fault
            return None
        return curve[-1]

    if len(rows):
        start = rows[np.argmin(np.abs(volume.period_s[rows] - settings.start_period_s))]
        first = follow(start, None)
        for side in (rows[rows < start][::-1], rows[rows > start]):
            last, last_row, misses = first, start, 0
            for row in side:
                if last is None or misses >= MAX_MISSES:
                    faults[row] = Unusable("curve lost", f"tracing stopped at {volume.period_s[last_row]:g} s")
                elif point := follow(row, last):
                    last, last_row, misses = point, row, 0
                else:
                    misses += 1
    rejections = [
        Rejection("", fault.reason, fault.detail, period_s=float(volume.period_s[row]))
        for row, fault in sorted(faults.items())
    ]
    return sorted(curve, key=lambda point: point.period_s), rejections


def _next_point(
    maxima: list[Maximum], last: Maximum | None, settings: ArraySettings, coherence: Callable[[Maximum], float]
) -> Maximum:
    if not maxima:
        raise Unusable("no maximum", "the stack has no maximum inside the ranges of velocity")
    slowest, fastest = settings.accept_km_s
    if last is None:  # a regular array has aliases as strong as the wave, so start from a plausible maximum
        point = next((each for each in maxima if slowest <= each.phase_velocity_km_s <= fastest), maxima[0])
    else:
        point = min(maxima, key=lambda each: _velocity_distance(each, last))
    if not slowest <= point.phase_velocity_km_s <= fastest:
        raise Unusable("range", f"{point.phase_velocity_km_s:.2f} km/s is outside {slowest:g} to {fastest:g} km/s")
    if last is not None:
        slope = np.log(point.phase_velocity_km_s / last.phase_velocity_km_s) / np.log(point.period_s / last.period_s)
        if not settings.accept_slope[0] <= slope <= settings.accept_slope[1]:
            raise Unusable("slope", f"d ln c / d ln T is {slope:.2f} from {last.period_s:g} s")
    if (value := coherence(point)) < settings.min_coherence:
        raise Unusable("incoherent", f"the stack has {value:.2f} of the amplitude of traces in phase")
    return point


def _velocity_distance(a: Maximum, b: Maximum) -> float:
    return float(np.hypot(a.phase_velocity_km_s - b.phase_velocity_km_s, a.group_velocity_km_s - b.group_velocity_km_s))
