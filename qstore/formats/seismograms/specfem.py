"""SPECFEM's ASCII seismograms: two columns, time and value, with the station and channel in the file's name."""

import re
import warnings
from datetime import datetime
from pathlib import Path

import numpy as np
from obspy import Trace, UTCDateTime

from qstore.arguments import argument
from qstore.arrays import Floats
from qstore.errors import InputError
from qstore.waveforms.units import Unit

FILE_NAME = re.compile(r"([^.]+)\.([^.]+)\.(\w\w[ZNERT12])(\.|$)")
"""NET.STA.CHA.* or, from older versions of SPECFEM, STA.NET.CHA.*."""
ON_AXES_OF_MESH = re.compile(r"[^.]+\.[^.]+\.\w\w[XY](\.|$)")
"""The horizontals of SPECFEM3D Cartesian, where its mesh has no geographic projection."""
FORTRAN_EXPONENT_MARK = re.compile(r"(?<=[\d.])[dD]?(?=[+-]\d\d)")
"""The place of the missing "e" in Fortran's 1.0D-05 and 1.0-105."""
SPECFEM_FORMAT = "SPECFEM"
"""A trace has this as `stats._format`, where ObsPy's own readers put the names of theirs."""
MOTION_OF_ENDING = {"semd": "DISP", "semv": "VEL", "sema": "ACC"}
"""The endings by which SPECFEM says what a file holds, always in metres and seconds."""
NOT_GROUND_MOTION = {"semp": "pressure", "adj": "an adjoint source"}
"""Files with these endings have the same two columns."""


def read_specfem(path: Path, content: bytes, centroid_time: datetime | None) -> Trace:
    """Return the trace in a file's content, whose times count from the centroid time.

    This is the last format that is tried, so content that is not two columns is reported as being of no known format.
    """
    try:
        text = FORTRAN_EXPONENT_MARK.sub("e", content.decode("ascii"))
        with warnings.catch_warnings(action="ignore"):
            time_s, samples = np.loadtxt(text.splitlines(), ndmin=2).T
    except ValueError as error:
        raise InputError(f"{path}: not miniSEED, SAC, or SPECFEM's two columns of time and value") from error

    network, station, channel = _codes_in_name(path)
    if centroid_time is None:
        raise InputError(
            f"{path}: SPECFEM's times count from the centroid time. "
            f"Give one event's centroid with {argument('event', 'CMTSOLUTION')}"
        )

    start_s, delta_s = _start_and_step_s(path, time_s)
    start = UTCDateTime(centroid_time) + start_s
    header = {"network": network, "station": station, "channel": channel, "delta": delta_s, "starttime": start}
    return Trace(np.ascontiguousarray(samples), header | {"_format": SPECFEM_FORMAT, "unit": _unit_in_name(path)})


def _unit_in_name(path: Path) -> Unit | None:
    """Return the unit that an ending after the channel's code declares, or None if none does."""
    for ending in path.name.lower().split(".")[3:]:
        if ending in NOT_GROUND_MOTION:
            raise InputError(f"{path}: .{ending} is {NOT_GROUND_MOTION[ending]}, not ground motion. Leave it out")
        if ending in MOTION_OF_ENDING:
            return Unit(MOTION_OF_ENDING[ending], False, f"by the ending .{ending}")
    return None


def _codes_in_name(path: Path) -> tuple[str, str, str]:
    """Return the network, station and channel. A network's code has at most two letters, which tells the order."""
    match = FILE_NAME.match(path.name)
    if not match and ON_AXES_OF_MESH.match(path.name):
        raise InputError(
            f"{path}: X and Y are axes of SPECFEM's mesh. If they point east and north, end the channels in E and N"
        )
    if not match:
        raise InputError(f"{path}: a SPECFEM seismogram is known by its name. Call it NET.STA.CHA.sem.ascii")
    first, second, channel, _ = match.groups()
    station_comes_first = len(first) > 2 and len(second) <= 2
    return (second, first, channel) if station_comes_first else (first, second, channel)


def _start_and_step_s(path: Path, time_s: Floats) -> tuple[float, float]:
    """Return the first time and the sampling interval. They are fitted, because the times have few digits."""
    if len(time_s) >= 2 and np.isfinite(time_s).all():
        steps = np.arange(len(time_s))
        delta_s, start_s = np.polyfit(steps, time_s, 1)
        if delta_s > 0 and np.abs(time_s - start_s - steps * delta_s).max() < 0.25 * delta_s:
            return start_s, delta_s
    raise InputError(f"{path}: the times in the first column do not rise in even steps. Are lines missing?")
