"""Faults that make a trace useless: gaps, dead or clipped channels, and too few samples."""

from collections.abc import Iterable, Sequence

import numpy as np
from obspy import Stream, Trace, UTCDateTime

from qstore.arrays import Floats
from qstore.waveforms.records import Unusable

MIN_SAMPLES = 32
FLAT_SAMPLES = 20
"""A constant run of this many samples, and of at least one period, is filler and not ground motion."""


def in_counts(traces: Iterable[Trace], has_response: bool) -> bool:
    """Whether a sensor's traces are raw. Ground motion in SI units stays far below 1, and is never whole numbers.

    Counts that have been demeaned or filtered cannot be told from nanometres, so they need a response to count as raw.
    """
    numeric = (trace.data.astype(float) for trace in traces if trace.data.dtype.kind in "iuf")
    return any(np.abs(data).max(initial=0) > 1 and (has_response or (data == np.rint(data)).all()) for data in numeric)


def joined(segments: Sequence[Trace], start: UTCDateTime, end: UTCDateTime, shortest_period_s: float) -> Trace:
    """A float copy of one channel between two times, if it is continuous, finite, alive and finely sampled there."""
    rates = {segment.stats.sampling_rate for segment in segments}
    if min(rates) * shortest_period_s < 2.5:
        raise Unusable("undersampled", f"{min(rates):g} Hz cannot hold a period of {shortest_period_s:g} s")
    pieces = Stream([piece for segment in segments if len(piece := segment.slice(start, end))]).copy()
    if not pieces:
        raise Unusable("short", f"no samples between {start} and {end}")
    if len({(piece.stats.sampling_rate, piece.stats.calib) for piece in pieces}) > 1:
        raise Unusable("gap", "the sampling rate or the gain changes within the trace")
    for piece in pieces:
        piece.data = piece.data.astype(float)
    trace = pieces.merge(method=0)[0]  # masks gaps, and overlaps that disagree
    if missing := np.ma.count_masked(trace.data):
        raise Unusable("gap", f"{missing * trace.stats.delta:g} s are missing or recorded twice with different values")
    trace.data = np.asarray(trace.data)
    if not np.isfinite(trace.data).all():
        raise Unusable("gap", f"{np.count_nonzero(~np.isfinite(trace.data))} samples are not finite")
    if len(trace) < MIN_SAMPLES:
        raise Unusable("short", f"only {len(trace)} samples lie in the time of interest")
    if np.ptp(trace.data) == 0:
        raise Unusable("dead", f"every sample is {trace.data[0]:g}")
    return trace


def checked_recording(trace: Trace, shortest_period_s: float) -> Trace:
    """An observed trace without any constant padding at its ends, if it has no filled gap and is not clipped."""
    edges = np.concatenate([[0], np.flatnonzero(np.diff(trace.data)) + 1, [len(trace)]])
    runs = np.diff(edges)
    flat = runs >= max(FLAT_SAMPLES, shortest_period_s * trace.stats.sampling_rate)
    first, last = edges[1] if flat[0] else 0, (edges[-2] if flat[-1] else len(trace)) - 1
    if last - first < MIN_SAMPLES:
        raise Unusable("dead", "the trace is constant but for a few samples")
    trace = trace.slice(*(trace.stats.starttime + index * trace.stats.delta for index in (first, last)))
    centred = trace.data - np.median(trace.data)
    if on_rail := _samples_on_rail(centred) + _samples_on_rail(-centred):
        raise Unusable("clipped", f"{on_rail} samples sit at the limit of the range")
    if flat[1:-1].any():
        raise Unusable("gap", f"{runs[1:-1].max() * trace.stats.delta:g} s are filled with a constant")
    return trace


def _samples_on_rail(centred: Floats) -> int:
    """Samples on a flat top, or 0. A smooth peak spends a quarter as long in its top 0.2 % as in the next 4.8 %."""
    top = centred.max()
    rail = centred >= 0.998 * top
    count = np.count_nonzero(rail)
    shoulder = np.count_nonzero(centred >= 0.95 * top) - count
    has_plateau = (rail[:-2] & rail[1:-1] & rail[2:]).any()
    return int(count) if top > 0 and has_plateau and count >= 5 and count > shoulder else 0
