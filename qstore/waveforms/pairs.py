"""Observed against synthetic seismograms, one record at a time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from obspy import Inventory, Trace, UTCDateTime

from qstore.earth import sphere
from qstore.waveforms.multitaper import PeriodMeasurement, measure_periods
from qstore.waveforms.preprocess import Preparation, band_passed
from qstore.waveforms.records import Rejection, Seismogram, Site, Source, Unusable, common_span, segments_by_id
from qstore.waveforms.settings import PairSettings
from qstore.waveforms.similarity import Similarity, compare
from qstore.waveforms.windows import Window, WindowPlan, plan_windows

MIN_WINDOW_SAMPLES = 16


@dataclass(frozen=True, eq=False)
class Record:
    """One sensor's traces of one event, with the synthetics for its station. Either side may be empty."""

    network: str
    station: str
    location: str
    observed: tuple[Trace, ...]
    synthetic: tuple[Trace, ...]


@dataclass(frozen=True)
class WindowMeasurement:
    """One window on one component. A rotated component names both of the traces that it came from."""

    component: str
    window: Window
    observed_traces: tuple[str, ...]
    synthetic_traces: tuple[str, ...]
    similarity: Similarity
    periods: tuple[PeriodMeasurement, ...]

    @property
    def category(self) -> str:
        """One of the six of Zhu et al. (2013), such as "rayleigh Z" or "sh T"."""
        return f"{self.window.wave} {self.component}"


@dataclass(frozen=True)
class RecordResult:
    """Each trace of the record is named by a measurement or by a whole-trace rejection, and never by both."""

    source: Source
    network: str
    station: str
    location: str
    site: Site | None
    settings: PairSettings
    measurements: tuple[WindowMeasurement, ...]
    rejections: tuple[Rejection, ...]


def split_records(observed: Iterable[Trace], synthetic: Iterable[Trace]) -> list[Record]:
    """Sort one event's traces into records. Synthetics match on network and station, as their other codes differ."""
    sensors: dict[tuple[str, str, str, str], list[Trace]] = {}
    stations: dict[tuple[str, str], list[Trace]] = {}
    for trace in observed:
        stats = trace.stats
        sensors.setdefault((stats.network, stats.station, stats.location, stats.channel[:-1]), []).append(trace)
    for trace in synthetic:
        stations.setdefault((trace.stats.network, trace.stats.station), []).append(trace)
    for station in stations.keys() - {sensor[:2] for sensor in sensors}:
        sensors[(*station, "", "")] = []
    return [Record(*key[:3], tuple(sensors[key]), tuple(stations.get(key[:2], ()))) for key in sorted(sensors)]


def measure_record(
    record: Record, source: Source, site: Site | None, settings: PairSettings, inventory: Inventory | None = None
) -> RecordResult:
    """Measure every window and period of one record. Faults in the data come back as rejections."""
    sides = {"observed": segments_by_id(record.observed), "synthetic": segments_by_id(record.synthetic)}
    ledger = _Ledger()
    try:
        _measure_components(sides, source, site, settings, inventory, ledger)
        fallback = Unusable("not requested", f"only {', '.join(settings.components)} are measured")
    except Unusable as fault:
        fallback = fault
    used = {("observed", name) for each in ledger.measurements for name in each.observed_traces}
    used |= {("synthetic", name) for each in ledger.measurements for name in each.synthetic_traces}
    for role, segments in sides.items():
        for name in segments:
            if (role, name) not in used:
                cause = ledger.faults.get((role, name), fallback)
                ledger.rejections.append(Rejection(name, cause.reason, cause.detail, role))
    codes = record.network, record.station, record.location
    return RecordResult(source, *codes, site, settings, tuple(ledger.measurements), tuple(ledger.rejections))


class _Ledger:
    """What has become of a record so far. A trace's first fault is its reason, should it end up unmeasured."""

    def __init__(self) -> None:
        self.measurements: list[WindowMeasurement] = []
        self.rejections: list[Rejection] = []
        self.faults: dict[tuple[str, str], Unusable] = {}

    def blame(self, role: str, traces: Iterable[str], fault: Unusable) -> None:
        for name in traces:
            self.faults.setdefault((role, name), fault)


def _measure_components(
    sides: dict[str, dict[str, list[Trace]]],
    source: Source,
    site: Site | None,
    settings: PairSettings,
    inventory: Inventory | None,
    ledger: _Ledger,
) -> None:
    for role, segments in sides.items():
        if not segments:
            raise Unusable(f"no {role}", f"the station has no {role} trace")
    if site is None:
        raise Unusable("no coordinates", "the station's position is not known")
    if not sphere.has_great_circle(source.vector, site.vector):
        raise Unusable("no great circle", "the station is on the epicentre or its antipode")
    distance_deg = float(np.degrees(sphere.angle_rad(source.vector, site.vector)))
    back_azimuth_deg = float(sphere.azimuth_deg(site.vector, source.vector))
    plans = {code: plan_windows(distance_deg, source.depth_km, code, settings) for code in settings.components}
    span_s = 0.0, max((window.end_s for plan in plans.values() for window in plan.windows), default=0.0)
    origin = UTCDateTime(source.time)
    preparations = {
        "observed": Preparation(origin, span_s, settings, inventory),
        "synthetic": Preparation(origin, span_s, settings, observed=False),
    }
    ready = {role: _components(sides[role], preparations[role], back_azimuth_deg, role, ledger) for role in sides}
    for component, plan in plans.items():
        present = {role: ready[role][component] for role in sides if component in ready[role]}
        try:
            if absent := [role for role in sides if role not in present]:
                raise Unusable(f"no {absent[0]}", f"there is no usable {absent[0]} {component} component")
            pair = common_span(present["observed"], present["synthetic"])
            observed, synthetic = (band_passed(each, settings.band_s) for each in pair)
            _measure_windows(observed, synthetic, component, plan, settings, ledger)
        except Unusable as fault:
            for role, seismogram in present.items():
                ledger.blame(role, seismogram.traces, fault)


def _components(
    segments: dict[str, list[Trace]], preparation: Preparation, back_azimuth_deg: float, role: str, ledger: _Ledger
) -> dict[str, Seismogram]:
    """Z, R and T of one side, as far as its traces allow."""
    ready: dict[str, Seismogram] = {}
    horizontals = []
    codes = [name[-1] for name in segments]
    for name, pieces in segments.items():
        code = name[-1]
        try:
            if codes.count(code) > 1:
                raise Unusable("ambiguous", f"the station has {codes.count(code)} {role} {code} channels")
            if code in "ZRT":
                ready[code] = preparation.ground_motion(pieces)
            elif code not in "NE12":
                raise Unusable("orientation", "the channel's code does not end in Z, N, E, 1, 2, R or T")
            elif {"R", "T"} & set(codes):
                raise Unusable("ambiguous", "rotated components are given too, and are used instead")
            else:
                horizontals.append((pieces[0], preparation.ground_motion(pieces)))
        except Unusable as fault:
            ledger.blame(role, [name], fault)
    try:
        if len(horizontals) != 2:
            raise Unusable("cannot rotate", f"rotation needs 2 usable horizontals, not {len(horizontals)}")
        ready["R"], ready["T"] = preparation.radial_and_transverse(horizontals[0], horizontals[1], back_azimuth_deg)
    except Unusable as fault:
        ledger.blame(role, [trace.id for trace, _ in horizontals], fault)
    return ready


def _measure_windows(
    observed: Seismogram,
    synthetic: Seismogram,
    component: str,
    plan: WindowPlan,
    settings: PairSettings,
    ledger: _Ledger,
) -> None:
    name = observed.traces[0][:-1] + component
    refused = list(plan.refused)
    for window in plan.windows:
        try:
            samples = _samples_of(window, observed)
            similarity = compare(observed.samples, synthetic.samples, samples, settings)
        except Unusable as fault:
            refused.append((window.name, fault.reason, fault.detail))
            continue
        periods, lost = measure_periods(observed.samples, synthetic.samples, samples, similarity, settings)
        ledger.rejections += [
            Rejection(name, fault.reason, fault.detail, window=window.name, period_s=period_s)
            for period_s, fault in lost.items()
        ]
        if periods:
            traces = observed.traces, synthetic.traces
            ledger.measurements.append(WindowMeasurement(component, window, *traces, similarity, periods))
        else:
            refused.append((window.name, "no period", "none of the periods could be measured in it"))
    ledger.rejections += [Rejection(name, reason, detail, window=window) for window, reason, detail in refused]
    if len(refused) == len(plan.refused) + len(plan.windows):
        reasons = {reason for _, reason, _ in refused}
        summary = "; ".join(f"{window}: {reason}" for window, reason, _ in refused) or "none applies to this component"
        raise Unusable(reasons.pop() if len(reasons) == 1 else "no window", summary)


def _samples_of(window: Window, seismogram: Seismogram) -> slice:
    first, stop = round(window.start_s / seismogram.delta_s), round(window.end_s / seismogram.delta_s) + 1
    if first < seismogram.first or stop > seismogram.stop:
        have_s = seismogram.time_s[[0, -1]]
        raise Unusable(
            "short", f"needs {window.start_s:.0f} to {window.end_s:.0f} s, has {have_s[0]:.0f} to {have_s[1]:.0f} s"
        )
    if stop - first < MIN_WINDOW_SAMPLES:
        raise Unusable("no period", f"a window of {window.end_s - window.start_s:.0f} s holds less than one cycle")
    return slice(first - seismogram.first, stop - seismogram.first)
