"""Phase velocity between pairs of stations in line with an event (Zhai et al. 2019, section 3.5)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qstore.arrays import Floats, Ints
from qstore.earth import sphere
from qstore.waveforms.array_dispersion import ArrayResult, CurvePoint
from qstore.waveforms.array_section import Section
from qstore.waveforms.array_stack import Spectra
from qstore.waveforms.records import Site
from qstore.waveforms.settings import ArraySettings

WINDOW_PERIODS = 6.0
"""Half the length, in periods, of the window around the fundamental mode. Its inner half is flat."""
MIN_PAIR_COHERENCE = 0.8
MAX_PHASE_FROM_ARRAY_RAD = np.pi / 2


@dataclass(frozen=True, eq=False)
class TwoStationPaths:
    """A row for each pair in line with the event and each period. `near` and `far` index `traces` and `sites`.

    `reason` is empty for a measurement. Otherwise it says why there is none, and the velocity is NaN.
    `pairs_off_line` counts the pairs that have no rows, being further than `pair_azimuth_deg` from the wave's path.
    """

    traces: tuple[str, ...]
    sites: tuple[Site, ...]
    near: Ints
    far: Ints
    period_s: Floats
    phase_velocity_km_s: Floats
    coherence: Floats
    reason: NDArray[np.str_]
    pairs_off_line: int


def two_station_paths(result: ArrayResult) -> TwoStationPaths:
    """Cross-correlate narrow-band traces in pairs.

    The array's curve says when the fundamental mode arrives and which cycle of the correlation is the right one.
    The velocity is the difference in epicentral distance over the phase delay.
    """
    section, settings = result.section, result.settings
    sites = tuple(section.sites[row] for row in np.flatnonzero(section.kept)) if section else ()
    vectors = np.array([site.vector for site in sites]).reshape(-1, 3)
    near, far = np.triu_indices(len(sites), 1)
    to_source, to_near = (sphere.azimuth_deg(vectors[far], target) for target in (result.source.vector, vectors[near]))
    in_line = np.abs((to_source - to_near + 180) % 360 - 180) <= settings.pair_azimuth_deg
    near, far = near[in_line], far[in_line]

    shape = len(settings.periods_s), len(near)
    velocity_km_s, coherence = np.full(shape, np.nan), np.full(shape, np.nan)
    reason = np.full(shape, "no array curve", dtype="U16")
    if section is not None:
        for point in result.curve:
            row = settings.periods_s.index(point.period_s)
            velocity_km_s[row], coherence[row], reason[row] = _measure_period(section, point, near, far, settings)
    return TwoStationPaths(
        traces=result.used,
        sites=sites,
        near=np.tile(near, shape[0]),
        far=np.tile(far, shape[0]),
        period_s=np.repeat(settings.periods_s, shape[1]),
        phase_velocity_km_s=velocity_km_s.ravel(),
        coherence=coherence.ravel(),
        reason=reason.ravel(),
        pairs_off_line=int(np.count_nonzero(~in_line)),
    )


def _measure_period(
    section: Section, point: CurvePoint, near: Ints, far: Ints, settings: ArraySettings
) -> tuple[Floats, Floats, NDArray[np.str_]]:
    arrival_s = section.distance_km[section.kept, None] / point.group_velocity_km_s
    from_arrival = np.abs(section.time_s - arrival_s) / (WINDOW_PERIODS * point.period_s)
    spectra = Spectra.of(section, settings, taper=np.sin(np.pi * np.clip(1 - from_arrival, 0, 0.5)) ** 2)
    omega, aligned = spectra.aligned(point.period_s, point.phase_velocity_km_s, settings.gaussian_alpha)
    aligned /= np.linalg.norm(aligned, axis=1, keepdims=True)
    correlation = (aligned @ aligned.conj().T)[near, far]  # at the lag that the array's velocity predicts
    centre_omega = np.average(omega, weights=np.sum(np.abs(aligned) ** 2, axis=0))
    path_km = spectra.distance_km[far] - spectra.distance_km[near]
    phase = np.angle(correlation)
    with np.errstate(divide="ignore", invalid="ignore"):
        velocity_km_s = path_km / (path_km / point.phase_velocity_km_s + phase / centre_omega)
    faults = {
        "half wavelength": path_km < settings.wavelength_km_s * point.period_s / 2,
        "incoherent": np.abs(correlation) < MIN_PAIR_COHERENCE,
        "ambiguous cycle": np.abs(phase) > MAX_PHASE_FROM_ARRAY_RAD,
        "range": (velocity_km_s < settings.accept_km_s[0]) | (velocity_km_s > settings.accept_km_s[1]),
    }
    reason = np.select(list(faults.values()), list(faults), default="")
    return np.where(reason == "", velocity_km_s, np.nan), np.abs(correlation), reason
