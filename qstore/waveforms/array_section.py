"""An event's vertical records across an array, made ready to stack (Zhai et al. 2019, section 3.1)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from obspy import Inventory, Trace, UTCDateTime
from scipy import fft

from qstore.arrays import Bools, Floats
from qstore.earth import sphere
from qstore.waveforms.preprocess import Preparation, band_passed
from qstore.waveforms.records import Rejection, Seismogram, Site, Source, Unusable, find_site, segments_by_id
from qstore.waveforms.settings import ArraySettings

NEIGHBOURS = 5


@dataclass(frozen=True, eq=False)
class Section:
    """Normalised traces, nearest first, zero outside their windows. Those rejected as bad are not `kept`."""

    traces: tuple[str, ...]
    sites: tuple[Site, ...]
    subarrays: tuple[str, ...]
    distance_km: Floats
    time_s: Floats
    samples: Floats
    kept: Bools

    def rejecting(self, bad: Bools) -> "Section":
        return replace(self, kept=self.kept & ~bad)


def build_section(
    traces: Iterable[Trace],
    source: Source,
    settings: ArraySettings,
    sites: Mapping[str, Site],
    subarrays: Mapping[str, str],
    inventory: Inventory | None,
) -> tuple[Section | None, list[Rejection]]:
    """Select, check, window, filter and normalise. The section is None if no trace gets that far."""
    rejections, located = [], {}
    segments = segments_by_id(traces)
    for name, pieces in segments.items():
        site = sites.get(station_code(name)) or find_site(pieces[0], inventory)
        if not name.endswith("Z"):
            rejections.append(Rejection(name, "not requested", "only vertical channels are stacked"))
        elif site is None:
            rejections.append(Rejection(name, "no coordinates", "the station's position is not known"))
        else:
            located[name] = site

    rows: dict[str, tuple[float, str, Seismogram]] = {}
    fault_of_event = _event_fault(source, list(located.values()), settings) if located else None
    for name, site in located.items():
        distance_km = float(sphere.RADIUS_KM * sphere.angle_rad(source.vector, site.vector))
        try:
            if fault_of_event:
                raise fault_of_event
            if (station := station_code(name)) in rows:
                raise Unusable("ambiguous", f"{rows[station][1]} already stands for this station")
            rows[station] = distance_km, name, _windowed(segments[name], source, distance_km, settings, inventory)
        except Unusable as fault:
            rejections.append(Rejection(name, fault.reason, fault.detail))
    if not rows:
        return None, rejections

    distances_km, names, seismograms = zip(*sorted(rows.values(), key=lambda row: row[:2]), strict=True)
    first, stop = min(each.first for each in seismograms), max(each.stop for each in seismograms)
    section = Section(
        traces=names,
        sites=tuple(located[name] for name in names),
        subarrays=tuple(subarrays.get(station_code(name), "") for name in names),
        distance_km=np.array(distances_km),
        time_s=np.arange(first, stop) * settings.delta_s,
        samples=np.array([np.pad(each.samples, (each.first - first, stop - each.stop)) for each in seismograms]),
        kept=np.ones(len(names), dtype=bool),
    )
    likeness = _neighbour_correlation(section, settings)
    bad = likeness < settings.min_neighbour_correlation
    rejections += [
        Rejection(names[row], "unlike neighbours", f"its correlation with the nearest traces is {likeness[row]:.2f}")
        for row in np.flatnonzero(bad)
    ]
    return section.rejecting(bad), rejections


def station_code(trace_id: str) -> str:
    """NET.STA of NET.STA.LOC.CHA."""
    return trace_id.rsplit(".", 2)[0]


def array_axis_deg(sites: Sequence[Site]) -> float:
    """Azimuth, in [0, 180), of the direction in which the stations are most spread."""
    vectors = np.array([site.vector for site in sites])
    centre = sphere.normalised(vectors.mean(axis=0))
    spread = np.linalg.svd(vectors - np.outer(vectors @ centre, centre), full_matrices=False)[2][0]
    return float(sphere.azimuth_deg(centre, spread) % 180)


def _event_fault(source: Source, sites: Sequence[Site], settings: ArraySettings) -> Unusable | None:
    centre = sphere.normalised(np.mean([site.vector for site in sites], axis=0))
    distance_deg = np.degrees(sphere.angle_rad(centre, source.vector))
    nearest_deg, farthest_deg = settings.distance_deg
    if not nearest_deg <= distance_deg <= farthest_deg:
        return Unusable("event distance", f"{distance_deg:.1f}° is outside {nearest_deg:g} to {farthest_deg:g}°")
    if source.depth_km is not None and source.depth_km > settings.max_depth_km:
        return Unusable("event depth", f"{source.depth_km:g} km is below {settings.max_depth_km:g} km")
    if settings.azimuth_deg is not None:
        off_axis_deg = abs((sphere.azimuth_deg(centre, source.vector) - settings.azimuth_deg + 90) % 180 - 90)
        if off_axis_deg > settings.azimuth_tolerance_deg:
            return Unusable("event azimuth", f"the waves arrive {off_axis_deg:.1f}° off the array's axis")
    return None


def _windowed(
    segments: Sequence[Trace], source: Source, distance_km: float, settings: ArraySettings, inventory: Inventory | None
) -> Seismogram:
    start_s, end_s = (distance_km / velocity for velocity in reversed(settings.window_km_s))
    whole = Preparation(UTCDateTime(source.time), (start_s, end_s), settings, inventory).ground_motion(segments)
    time_s = whole.time_s
    needed_s = [distance_km / velocity for velocity in reversed(settings.group_velocity_km_s)]
    inside = np.flatnonzero((time_s >= start_s) & (time_s <= end_s))
    if time_s[0] > needed_s[0] or time_s[-1] < needed_s[1] or len(inside) * whole.delta_s < settings.periods_s[0]:
        raise Unusable(
            "short", f"needs {needed_s[0]:.0f} to {needed_s[1]:.0f} s, has {time_s[0]:.0f} to {time_s[-1]:.0f} s"
        )
    cut = band_passed(replace(whole, samples=whole.samples[inside], first=whole.first + inside[0]), settings.band_s)
    if not cut.samples.any():
        raise Unusable("dead", "the window holds no signal")
    return replace(cut, samples=cut.samples / np.abs(cut.samples).max())


def _neighbour_correlation(section: Section, settings: ArraySettings) -> Floats:
    """Each trace's second-best correlation with its nearest stations, over the periods measured.

    The second best, so that neither a bad neighbour condemns a good trace nor two bad ones vouch for each other.
    The envelope of the correlation is used, at any lag that a surface wave could have, so dispersion costs little.
    """
    count = len(section.traces)
    if count < 2:
        return np.ones(count)
    size = fft.next_fast_len(2 * len(section.time_s))
    frequency_hz = fft.rfftfreq(size, settings.delta_s)
    in_band = (frequency_hz >= 0.8 / settings.periods_s[-1]) & (frequency_hz <= 1.25 / settings.periods_s[0])
    spectra = fft.rfft(section.samples, size) * in_band
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True)
    lag_s = np.abs(fft.fftfreq(size, 1 / (size * settings.delta_s)))
    vectors = np.array([site.vector for site in section.sites])
    likeness = np.empty(count)
    for row in range(count):
        nearest = np.argsort(-vectors @ vectors[row], kind="stable")
        nearest = nearest[nearest != row][:NEIGHBOURS]
        offset_km = np.abs(section.distance_km[nearest] - section.distance_km[row])
        plausible = lag_s <= offset_km[:, None] / settings.window_km_s[0] + settings.periods_s[0]
        envelopes = np.abs(fft.ifft(spectra[nearest] * spectra[row].conj(), size, norm="forward"))
        likeness[row] = np.sort((envelopes * plausible).max(axis=1))[-2 if count > 3 else -1]
    return likeness
