"""The average Rayleigh-wave phase velocity under an array, one event at a time (Zhai et al. 2019, section 3)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from obspy import Inventory, Trace

from qstore.arrays import Floats
from qstore.waveforms.array_section import Section, build_section
from qstore.waveforms.array_stack import Spectra, stack_volume, station_weights
from qstore.waveforms.array_tracing import Maximum, trace_curve
from qstore.waveforms.records import Rejection, Site, Source
from qstore.waveforms.settings import ArraySettings

MIN_PHASE_SCATTER_RAD = 0.01


@dataclass(frozen=True)
class CurvePoint:
    """One period of an event's curve.

    The group velocity is the average from the source to the nearest station, not that under the array.
    `sigma_km_s` comes from the scatter of the stations' phases, and knows nothing of waves off the great circle.
    `coherence` is the stack's amplitude over what it would be with every trace in phase.
    """

    period_s: float
    phase_velocity_km_s: float
    sigma_km_s: float
    group_velocity_km_s: float
    coherence: float
    stations: int


@dataclass(frozen=True, eq=False)
class ArrayResult:
    """Each trace is in `used` or has a rejection, and each period is in `curve` or has a rejection.

    The volume is large and is not kept: `stack_volume(result.section, result.settings)` gives it again.
    """

    source: Source
    settings: ArraySettings
    section: Section | None
    curve: tuple[CurvePoint, ...]
    rejections: tuple[Rejection, ...]

    @property
    def used(self) -> tuple[str, ...]:
        if self.section is None:
            return ()
        return tuple(name for name, kept in zip(self.section.traces, self.section.kept, strict=True) if kept)


def measure_array(
    traces: Iterable[Trace],
    source: Source,
    settings: ArraySettings,
    sites: Mapping[str, Site] | None = None,
    subarrays: Mapping[str, str] | None = None,
    inventory: Inventory | None = None,
) -> ArrayResult:
    """Measure one event's dispersion curve. Faults in the data come back as rejections.

    `sites` and `subarrays` are keyed by NET.STA. A station without a site is looked up in the inventory and in its
    SAC header, and those without a sub-array form one together.
    """
    section, rejections = build_section(traces, source, settings, sites or {}, subarrays or {}, inventory)
    while section is not None and section.kept.sum() >= 2:
        curve, lost, agreement = _measure_section(section, settings)
        if agreement.min() >= 0:
            return ArrayResult(source, settings, section, curve, (*rejections, *lost))
        rows = np.flatnonzero(section.kept)[agreement < 0]
        detail = "it opposes the stack at most periods. Is its polarity or its clock wrong?"
        rejections += [Rejection(section.traces[row], "out of phase", detail) for row in rows]
        section = section.rejecting(np.isin(np.arange(len(section.kept)), rows))

    reason = "too few stations", "fewer than two traces are usable"
    if section is not None:
        rejections += [Rejection(section.traces[row], *reason) for row in np.flatnonzero(section.kept)]
        section = section.rejecting(section.kept)
    rejections += [Rejection("", *reason, period_s=period_s) for period_s in settings.periods_s]
    return ArrayResult(source, settings, section, (), tuple(rejections))


def _measure_section(
    section: Section, settings: ArraySettings
) -> tuple[tuple[CurvePoint, ...], list[Rejection], Floats]:
    """The curve, the periods rejected, and each kept station's mean cosine of phase from the others' along it."""
    spectra = Spectra.of(section, settings)
    weights = dict(zip(settings.periods_s, station_weights(section, settings), strict=True))

    def phasors(point: Maximum) -> NDArray[np.complex128]:
        omega, aligned = spectra.aligned(point.period_s, point.phase_velocity_km_s, settings.gaussian_alpha)
        return aligned @ np.exp(1j * omega * spectra.distance_km[0] / point.group_velocity_km_s)

    def coherence(point: Maximum) -> float:
        values = phasors(point) * weights[point.period_s]
        return float(np.abs(values.sum()) / np.abs(values).sum())

    points, lost = trace_curve(stack_volume(section, settings), settings, coherence)
    curve, agreement = [], np.zeros(len(spectra.distance_km))
    for point in points:
        values, alpha = phasors(point), weights[point.period_s]
        phase = np.angle(values * values.sum().conj())
        agreement += np.cos(phase) / len(points)
        sigma_km_s = _velocity_error_km_s(point, phase, alpha * np.abs(values), spectra.offset_km)
        curve.append(
            CurvePoint(
                point.period_s,
                point.phase_velocity_km_s,
                sigma_km_s,
                point.group_velocity_km_s,
                coherence(point),
                int(np.count_nonzero(alpha)),
            )
        )
    return tuple(curve), lost, agreement


def _velocity_error_km_s(point: Maximum, phase: Floats, weights: Floats, offset_km: Floats) -> float:
    """Near its peak the stack is a weighted straight-line fit of phase to distance: this is that slope's error."""
    scatter = np.sqrt(np.sum((phase - phase.mean()) ** 2) / max(len(phase) - 2, 1))
    lever_km = offset_km - np.average(offset_km, weights=weights)
    sigma_wavenumber = (
        max(scatter, MIN_PHASE_SCATTER_RAD) * np.linalg.norm(weights * lever_km) / (weights @ lever_km**2)
    )
    return float(sigma_wavenumber * point.phase_velocity_km_s**2 * point.period_s / (2 * np.pi))
