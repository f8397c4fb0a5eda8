"""The moment tensor catalogue of NIED's F-net, as its search returns it: the conditions, then a row per event.

The position and time are the JMA's, and the depth and magnitude those of the moment tensor. The file's tensor has x
north, y east and z down, in the unit of its last column but one. ObsPy 1.5 applies neither the axes nor the unit.
"""

import re
from pathlib import Path

from qstore.errors import InputError
from qstore.formats.events.centroids import MOMENT_TENSOR_COLUMNS
from qstore.formats.rows import Block, RawTable, Refusal
from qstore.formats.text import read_text

_HEADER = re.compile(
    r"\s*Origin Time\(UT\)\s+Latitude.*\smxx\s+mxy\s+mxz\s+myy\s+myz\s+mzz\s+Unit\(Nm\)", re.IGNORECASE
)
_ANNOUNCED_COUNT = re.compile(r"Total Number:\s*(\d+)")
_HEADINGS = ["origin_time", "lat", "lon", "depth_km", "magnitude", *MOMENT_TENSOR_COLUMNS]
_CELLS_PER_ROW = 21


def recognises(lines: list[str]) -> bool:
    return any(_HEADER.match(line) for line in lines)


def open_table(path: Path, encoding: str | None) -> RawTable:
    """Read a catalogue as a table with a row per event. A damaged row is refused, and the others are kept."""
    content = read_text(path, encoding)
    lines = content.split("\n")
    header_line = next((number for number, line in enumerate(lines, 1) if _HEADER.match(line)), None)
    if header_line is None:
        raise InputError(f"{path} has no header line of F-net's catalogue, with times in UT. Is it that format?")

    rows = {}
    refusals = []
    for number, line in enumerate(lines[header_line:], header_line + 1):
        if line.strip():
            try:
                rows[number] = _event(_cells(line))
            except ValueError as error:
                refusals.append(Refusal(number, "", str(error)))

    announced = _ANNOUNCED_COUNT.search(content)
    found_count = len(rows) + len(refusals)
    if announced and int(announced[1]) != found_count:
        raise InputError(
            f"{path} announces {int(announced[1]):,} events, but has {found_count:,}. Download it again, or remove "
            "the line 'Total Number' if rows were left out on purpose."
        )

    block = Block.from_records(list(rows), list(rows.values()), len(_HEADINGS), refusals)
    table = RawTable.from_block(path, "fnetmt", _HEADINGS, block)
    table.reading_notes.append("depth and magnitude are taken from the moment tensor, and the JMA's are ignored")
    return table


def _cells(line: str) -> list[str]:
    """Split a row at its tabs, which lets a region's name have spaces, or else at any white space."""
    between_tabs = [cell.strip() for cell in line.strip().split("\t")]
    return between_tabs if len(between_tabs) == _CELLS_PER_ROW else line.split()


def _event(cells: list[str]) -> list[str]:
    """Return the text under each of the headings, or raise a ValueError that gives the cause of the refusal."""
    if len(cells) != _CELLS_PER_ROW:
        raise ValueError(f"the row has {len(cells)} cells, but F-net's have {_CELLS_PER_ROW}.")
    time, lat, lon = cells[:3]
    depth_km, magnitude = cells[10:12]

    try:
        m_xx, m_xy, m_xz, m_yy, m_yz, m_zz, unit_n_m = map(float, cells[13:20])
    except ValueError:
        raise ValueError("the moment tensor or its unit has a cell that is no number.") from None
    # r is -z, t is -x and p is y.
    tensor_n_m = [f"{element * unit_n_m:.14e}" for element in (m_zz, m_xx, m_yy, m_xz, -m_yz, -m_xy)]
    return [time.replace(",", " "), lat, lon, depth_km, magnitude, *tensor_n_m]
