"""Travel times in the input files of FMST, Rawlinson's Fast Marching Surface Tomography.

sources.dat and receivers.dat each have a count, and then that many rows of `lat lon`. otimes.dat has a row
`switch time error`, in seconds, for every source and receiver, with the receiver changing fastest. A switch of 0 marks
a pair without a measurement. The files state neither the period, nor whether the times are of phase or of group.

A time becomes the velocity that gives it over qstore's own length of the path.
"""

import re
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from qstore.arrays import Floats
from qstore.earth.sphere import RADIUS_KM, angle_rad, unit_vectors
from qstore.errors import InputError
from qstore.formats.rows import Block, RawTable
from qstore.formats.tabular.checks import read_expected_columns
from qstore.formats.tabular.delimited_rows import TextLayout, delimited_blocks
from qstore.formats.tabular.expected_columns import ExpectedColumn, MatchedColumn
from qstore.formats.tabular.masks import matches
from qstore.formats.tabular.number_columns import leading_numbers, to_floats
from qstore.formats.tabular.times import TimeReader
from qstore.formats.text import first_lines, read_text

_ROW_OF_TIMES = re.compile(r"\s*[01]\s+\S+\s+\S+\s*")
_TIME_COLUMNS = [
    MatchedColumn(position, name, name, ExpectedColumn(name, positive=True, required=True))
    for position, name in [(1, "travel_time_s"), (2, "travel_time_error_s")]
]
_HEADINGS = [
    "event_lat",
    "event_lon",
    "source_is_station",
    "station_lat",
    "station_lon",
    "velocity_km_s",
    "sigma",
    "travel_time_s",
]
_PARAMETER_FILE = "fm2dss.in"


def recognises(path: Path, lines: list[str]) -> bool:
    """Return whether a file begins with a row of times, and has the name or the neighbours of FMST's otimes.dat."""
    first_line = next((line for line in lines if line.strip()), "")
    if not _ROW_OF_TIMES.fullmatch(first_line):
        return False
    return "otimes" in path.name.lower() or _position_files(path)[0].is_file()


def open_table(path: Path, encoding: str | None) -> RawTable:
    """Open a file of times as a table with a row per measured pair, placed by the two lists beside it."""
    source_file, receiver_file = _position_files(path)
    sources = _read_positions(source_file, path, encoding)
    receivers = _read_positions(receiver_file, path, encoding)
    receiver_positions = set(map(tuple, receivers.tolist()))
    is_station = np.array([tuple(position) in receiver_positions for position in sources.tolist()], dtype=bool)

    # One row too many or too few would put every later time on the wrong path, so nothing is read before this check.
    layout = TextLayout(width=3)
    row_count = sum(len(block.lines) + len(block.refusals) for block in delimited_blocks(path, encoding, layout))
    if row_count != len(sources) * len(receivers):
        raise InputError(
            f"{path} has {row_count:,} rows, but the {len(sources):,} sources of {source_file.name} and the "
            f"{len(receivers):,} receivers of {receiver_file.name} need {len(sources) * len(receivers):,}. "
            "Are the three files from one run?"
        )

    def blocks(_numeric_positions: Collection[int]) -> Iterator[Block]:
        rows_before = 0
        for block in delimited_blocks(path, encoding, layout):
            # A row too damaged to be split still stands for its pair.
            all_lines = np.sort([*block.lines.tolist(), *(refusal.line for refusal in block.refusals)])
            pair = rows_before + np.searchsorted(all_lines, block.lines)
            rows_before += len(all_lines)

            is_switched_off = matches(block.columns[0], "^0$")
            times = block.without_rows(is_switched_off, "whose switch is 0")
            source, receiver = np.divmod(pair[~is_switched_off], len(receivers))
            _convert_to_velocities(times, path, sources[source], is_station[source], receivers[receiver])
            yield times

    placing = (
        f"positions are taken from {source_file.name} and {receiver_file.name}. {is_station.sum():,} of the "
        f"{len(sources):,} sources lie on a receiver and are taken as stations, and any others as events"
    )
    files_beside = [source_file, receiver_file, path.with_name(_PARAMETER_FILE)]
    return RawTable(path, "fmst", _HEADINGS, len(_HEADINGS), blocks, [placing], files_beside=files_beside)


def _convert_to_velocities(
    block: Block, path: Path, sources: Floats, source_is_station: np.ndarray, receivers: Floats
) -> None:
    """Give a block of `switch time error` the table's columns. Positions are (lat, lon) in degrees, for each row."""
    block.refuse(~matches(block.columns[0], "^1$"), "switch", "the switch is neither 0 nor 1.")
    times = read_expected_columns(block, _TIME_COLUMNS, TimeReader(None), path)
    time_s, error_s = (to_floats(column) for column in times.values())

    length_km = RADIUS_KM * angle_rad(unit_vectors(*sources.T), unit_vectors(*receivers.T))
    block.refuse(length_km == 0, "switch", "the source lies on the receiver. Set the switch to 0.")

    # The relative error of a velocity is that of its time.
    with np.errstate(all="ignore"):
        velocity_km_s = length_km / time_s
        sigma_km_s = velocity_km_s * error_s / time_s
    columns = [*sources.T, source_is_station, *receivers.T, velocity_km_s, sigma_km_s, time_s]
    block.columns = [pa.array(np.ascontiguousarray(column)) for column in columns]


def _position_files(times_path: Path) -> tuple[Path, Path]:
    """Return the lists of sources and of receivers: those that fm2dss.in names with these times, or the usual ones."""
    folder = times_path.parent
    if (folder / _PARAMETER_FILE).is_file():
        # Below three lines of title, it names the sources, the receivers and the times.
        names = [line.split()[0] for line in first_lines(folder / _PARAMETER_FILE, count=6)[3:6] if line.strip()]
        if names[2:] == [times_path.name]:
            return folder / names[0], folder / names[1]
    return folder / "sources.dat", folder / "receivers.dat"


def _read_positions(path: Path, times_path: Path, encoding: str | None) -> Floats:
    """Return the (lat, lon) in degrees of a list of sources or receivers, with shape (count, 2)."""
    if not path.is_file():
        raise InputError(f"{times_path} holds FMST's times, whose positions are in {path.name}. Put that beside it.")

    lines = enumerate(read_text(path, encoding).split("\n"), 1)
    rows = [(number, leading_numbers(line)[0]) for number, line in lines if line.strip()]
    if not rows or len(rows[0][1]) != 1:
        raise InputError(f"{path} does not begin as FMST's lists do, with the number of positions.")
    (_, (count,)), *positions = rows
    if count != len(positions):
        raise InputError(f"{path} announces {count:g} positions, but {len(positions):,} follow. Correct it.")

    for number, position in positions:
        if len(position) < 2 or abs(position[0]) > 90 or abs(position[1]) > 360:
            raise InputError(f"{path} line {number} is not `lat lon` in degrees. Correct it.")
    return np.array([position[:2] for _, position in positions]).reshape(-1, 2)
