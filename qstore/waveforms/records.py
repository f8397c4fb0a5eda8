"""What every waveform measurement starts from and ends with: source, site, seismogram and rejection."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from obspy import Inventory, Trace
from obspy.core.inventory import Channel

from qstore.arrays import Floats
from qstore.earth import sphere


@dataclass(frozen=True)
class Site:
    """A geographic position in degrees."""

    lat: float
    lon: float

    @property
    def vector(self) -> Floats:
        return sphere.unit_vectors(self.lat, self.lon)


@dataclass(frozen=True)
class Source:
    """An earthquake. `time` is UTC, and is the centroid time where synthetics were made for a centroid."""

    name: str
    time: datetime
    lat: float
    lon: float
    depth_km: float | None = None

    @property
    def vector(self) -> Floats:
        return sphere.unit_vectors(self.lat, self.lon)


@dataclass(frozen=True)
class Rejection:
    """Something that was not measured: a whole trace, one of its windows, or one period.

    `reason` is one of a few fixed phrases to group by, and `detail` gives the figures. `trace` is empty for a
    period of an array's curve, which belongs to no one trace.
    """

    trace: str
    reason: str
    detail: str
    role: str = "observed"
    window: str = ""
    period_s: float | None = None

    @property
    def whole_trace(self) -> bool:
        return not self.window and self.period_s is None


class Unusable(Exception):
    """Raised by a step that cannot use its input. The measuring functions turn it into a `Rejection`."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail


@dataclass(frozen=True, eq=False)
class Seismogram:
    """Samples at the times (first + k)·delta_s after the origin, and the ids of the traces they came from."""

    samples: Floats
    first: int
    delta_s: float
    traces: tuple[str, ...]

    @property
    def stop(self) -> int:
        return self.first + len(self.samples)

    @property
    def time_s(self) -> Floats:
        return np.arange(self.first, self.stop) * self.delta_s


def common_span(a: Seismogram, b: Seismogram) -> tuple[Seismogram, Seismogram]:
    """Both seismograms cut to the times that they share."""
    first, stop = max(a.first, b.first), min(a.stop, b.stop)
    if stop - first < 2:
        raise Unusable("short", f"{a.traces[0]} and {b.traces[0]} share no time")
    a, b = (replace(each, samples=each.samples[first - each.first : stop - each.first], first=first) for each in (a, b))
    return a, b


def segments_by_id(traces: Iterable[Trace]) -> dict[str, list[Trace]]:
    """The pieces of each channel, in an order that does not depend on the order of the files."""
    segments: dict[str, list[Trace]] = {}
    for trace in sorted(traces, key=lambda trace: (trace.id, trace.stats.starttime)):
        segments.setdefault(trace.id, []).append(trace)
    return segments


def find_channels(trace: Trace, inventory: Inventory | None) -> list[Channel]:
    """The inventory's epochs of this channel that cover the middle of the trace. Codes are never patterns."""
    stats = trace.stats
    middle = stats.starttime + (stats.endtime - stats.starttime) / 2
    return [
        channel
        for network in inventory or ()
        if network.code == stats.network
        for station in network
        if station.code == stats.station
        for channel in station
        if (channel.location_code, channel.code) == (stats.location, stats.channel) and channel.is_active(middle)
    ]


def find_site(trace: Trace, inventory: Inventory | None = None) -> Site | None:
    """Where the trace was recorded, from the inventory or else from its SAC header."""
    for channel in find_channels(trace, inventory):
        if (channel.latitude, channel.longitude) != (0, 0):  # what ObsPy gives a RESP file, which has no position
            return Site(float(channel.latitude), float(channel.longitude))
    header = trace.stats.get("sac", {})
    if "stla" in header and "stlo" in header and abs(header["stla"]) <= 90 and np.isfinite(header["stlo"]):
        return Site(float(str(header["stla"])), float(str(header["stlo"])))  # the digits that float32 holds
    return None
