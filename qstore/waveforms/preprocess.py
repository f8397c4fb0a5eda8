"""From recorded traces to ground motion on one time grid: response, resampling, rotation and filtering."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from obspy import Inventory, Trace, UTCDateTime
from obspy.signal.filter import bandpass, lowpass
from obspy.signal.interpolation import lanczos_interpolation
from obspy.signal.rotate import rotate2zne, rotate_ne_rt
from scipy.signal import detrend
from scipy.signal.windows import tukey

from qstore.waveforms import quality
from qstore.waveforms.records import Seismogram, Unusable, common_span, find_channels
from qstore.waveforms.settings import ArraySettings, PairSettings, Range

NOMINAL_ORIENTATION_DEG = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}
MAX_TILT_DEG = 5.0
MIN_ANGLE_BETWEEN_HORIZONTALS_DEG = 45.0


@dataclass(frozen=True)
class Preparation:
    """What is done to each trace of one side of a measurement. `span_s` is the time of interest after `origin`."""

    origin: UTCDateTime
    span_s: Range
    settings: PairSettings | ArraySettings
    inventory: Inventory | None = None
    observed: bool = True

    def ground_motion(self, segments: Sequence[Trace]) -> Seismogram:
        """One channel, checked, corrected for its instrument if so set, and resampled. Z is positive up."""
        shortest_s, longest_s = self.settings.band_s
        start, end = self.origin + self.span_s[0] - 3 * longest_s, self.origin + self.span_s[1] + 3 * longest_s
        trace = quality.joined(segments, start, end, shortest_s)
        if self.observed:
            trace = quality.checked_recording(trace, shortest_s)
        trace.data = detrend(trace.data)
        if self.observed and self.settings.remove_response:
            trace = self._without_response(trace)
        if trace.stats.channel.endswith("Z"):
            dip_deg = self.orientation_deg(trace)[1]
            if abs(abs(dip_deg) - 90) > MAX_TILT_DEG:
                raise Unusable("orientation", f"a vertical channel has a dip of {dip_deg:g}°")
            trace.data *= -np.sign(dip_deg)
        return self._resampled(trace)

    def orientation_deg(self, trace: Trace) -> tuple[float, float]:
        """Azimuth and dip (down from horizontal), from the inventory, the SAC header or the channel's code."""
        for channel in find_channels(trace, self.inventory):
            if channel.azimuth is not None and channel.dip is not None:
                return float(channel.azimuth), float(channel.dip)
        header = trace.stats.get("sac", {})
        if "cmpaz" in header and "cmpinc" in header:
            return float(header["cmpaz"]), float(header["cmpinc"]) - 90
        if (code := trace.stats.channel[-1:]) in NOMINAL_ORIENTATION_DEG:
            return NOMINAL_ORIENTATION_DEG[code]
        raise Unusable("orientation", f"nothing gives the direction of channel {trace.stats.channel!r}")

    def radial_and_transverse(
        self, first: tuple[Trace, Seismogram], second: tuple[Trace, Seismogram], back_azimuth_deg: float
    ) -> tuple[Seismogram, Seismogram]:
        """R points away from the source, and T 90° clockwise from it."""
        (azimuth_a, dip_a), (azimuth_b, dip_b) = self.orientation_deg(first[0]), self.orientation_deg(second[0])
        between_deg = abs((azimuth_a - azimuth_b + 90) % 180 - 90)
        if max(abs(dip_a), abs(dip_b)) > MAX_TILT_DEG or between_deg < MIN_ANGLE_BETWEEN_HORIZONTALS_DEG:
            raise Unusable(
                "orientation",
                f"horizontals have azimuths {azimuth_a:g}°, {azimuth_b:g}° and dips {dip_a:g}°, {dip_b:g}°",
            )
        a, b = common_span(first[1], second[1])
        _, north, east = rotate2zne(np.zeros_like(a.samples), 0, -90, a.samples, azimuth_a, 0, b.samples, azimuth_b, 0)
        radial, transverse = rotate_ne_rt(north, east, back_azimuth_deg)
        both = replace(a, traces=a.traces + b.traces)
        return replace(both, samples=radial), replace(both, samples=transverse)

    def _without_response(self, trace: Trace) -> Trace:
        """Deconvolve under a filter that is flat well beyond the band, and drop the ends that were tapered."""
        channels = find_channels(trace, self.inventory)
        responses = [channel.response for channel in channels if channel.response and channel.response.response_stages]
        if not responses:
            raise Unusable("no response", f"no response with stages covers {trace.stats.starttime}")
        if any(response != responses[0] for response in responses[1:]):
            raise Unusable("bad response", f"{len(responses)} different responses cover {trace.stats.starttime}")
        shortest_s, longest_s = self.settings.band_s
        nyquist_hz = trace.stats.sampling_rate / 2
        flat_to_hz = min(3 / shortest_s, 0.8 * nyquist_hz)
        corners_hz = (0.25 / longest_s, 0.5 / longest_s, flat_to_hz, min(2 * flat_to_hz, nyquist_hz))
        taper_s = min(longest_s, 0.05 * len(trace) * trace.stats.delta)
        trace.data *= tukey(len(trace), 2 * taper_s * trace.stats.sampling_rate / len(trace))
        trace.stats.response = responses[0]
        try:
            trace.remove_response(
                output=self.settings.ground_motion, water_level=None, pre_filt=corners_hz, zero_mean=False, taper=False
            )
        except Exception as error:  # ObsPy and evalresp raise many types, and bare Exception too
            raise Unusable("bad response", " ".join(str(error).split())) from error
        if not (np.isfinite(trace.data).all() and trace.data.any()):
            raise Unusable("bad response", "removing it leaves no finite signal")
        return trace.slice(trace.stats.starttime + taper_s, trace.stats.endtime - taper_s)

    def _resampled(self, trace: Trace) -> Seismogram:
        delta_s, samples = self.settings.delta_s, trace.data
        if trace.stats.delta < delta_s / 1.01:
            samples = lowpass(samples, 0.4 / delta_s, trace.stats.sampling_rate, corners=6, zerophase=True)
        start_s = trace.stats.starttime - self.origin
        end_s = start_s + (len(trace) - 1) * trace.stats.delta
        first, last = int(np.floor(start_s / delta_s + 1e-6)) + 1, int(np.ceil(end_s / delta_s - 1e-6)) - 1
        if last - first < quality.MIN_SAMPLES:
            raise Unusable("short", f"only {end_s - start_s:g} s lie in the time of interest")
        samples = lanczos_interpolation(
            np.ascontiguousarray(samples), start_s, trace.stats.delta, first * delta_s, delta_s, last - first + 1, a=20
        )
        return Seismogram(samples, first, delta_s, (trace.id,))


def band_passed(seismogram: Seismogram, band_s: Range) -> Seismogram:
    """Detrended, tapered over 5 % (at most the longest period) at each end, and filtered with zero phase."""
    count, rate_hz = len(seismogram.samples), 1 / seismogram.delta_s
    tapered = detrend(seismogram.samples) * tukey(count, 2 * min(0.05, band_s[1] * rate_hz / count))
    padded = np.pad(tapered, (0, int(4 * band_s[1] * rate_hz)))  # lets the forward pass ring out
    filtered = bandpass(padded, 1 / band_s[1], 1 / band_s[0], rate_hz, corners=4, zerophase=True)
    return replace(seismogram, samples=filtered[:count])
