"""One station pair's dispersion curve, as EGFAnalysisTimeFreq (Yao et al. 2006) writes it in CDisp and GDisp files.

Two lines of `lon lat` give the stations. Each row below is `period km/s`, to which the program itself adds a zero and
a flag. Where it has no pick, it writes 0 for the flag and for the velocity. Only the file's name tells phase velocity
(CDisp) from group velocity (GDisp), and it may name the stations too, as CDisp.T.AB01_AB02.dat does.
"""

import re
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from qstore.errors import InputError
from qstore.formats.rows import Block, RawTable
from qstore.formats.tabular.delimited_rows import TextLayout, delimited_blocks
from qstore.formats.tabular.masks import matches
from qstore.formats.tabular.number_columns import looks_numeric
from qstore.formats.tabular.text_columns import constant_column
from qstore.formats.text import first_lines

_KIND_IN_FILE_NAME = re.compile(r"([CG])Disp", re.IGNORECASE)
_QUANTITY_OF_KIND = {"C": "phase_velocity_km_s", "G": "group_velocity_km_s"}
# T, F or A says by which method the phase was measured.
_STATIONS_IN_FILE_NAME = re.compile(
    r"[CG]Disp\.(?:[TFA]\.)?([A-Z0-9]+)[-_]([A-Z0-9]+)(?:\.(?:dat|txt|gz))*", re.IGNORECASE
)
_HEADINGS = [
    "period_s",
    "velocity_km_s",
    "source_lon",
    "source_lat",
    "station_lon",
    "station_lat",
    "source_station",
    "station",
]
_ZERO = r"^0*\.?0*$"


def recognises(path: Path, lines: list[str]) -> bool:
    """Return whether two rows of two numbers come first. Rows of two below them need the file's name as well.

    Without that name they could be any curve, whose first two periods would then be taken for longitudes.
    """
    rows = [line.split() for line in lines if line.strip()][:3]
    widths = [len(row) for row in rows if all(map(looks_numeric, row))]
    return widths == [2, 2, 4] or (widths in ([2, 2], [2, 2, 2]) and _KIND_IN_FILE_NAME.search(path.name) is not None)


def open_table(path: Path, encoding: str | None) -> RawTable:
    """Open a file as a table with a row per pick, in which the two stations are repeated."""
    top = [(number, line.split()) for number, line in enumerate(first_lines(path, encoding, 3), 1) if line.strip()]
    if [len(words) for _, words in top[:2]] != [2, 2]:
        raise InputError(f"{path} does not begin as a CDisp or GDisp file does, with two lines of `lon lat`.")
    (_, source_position), (last_header_line, receiver_position), *first_rows = top

    has_flags = any(len(words) == 4 for _, words in first_rows)
    layout = TextLayout(width=4 if has_flags else 2, first_data_line=last_header_line + 1)
    names = _STATIONS_IN_FILE_NAME.fullmatch(path.name)
    constants = [*source_position, *receiver_position, *(names.groups() if names else (None, None))]

    def blocks(_numeric_positions: Collection[int]) -> Iterator[Block]:
        for block in delimited_blocks(path, encoding, layout):
            has_no_pick = matches(block.columns[1], _ZERO)
            if has_flags:
                has_no_pick |= matches(block.columns[3], _ZERO)
            picks = block.without_rows(has_no_pick, "which the file marks as having no pick")

            if has_flags and not np.all(matches(picks.columns[2], _ZERO)):
                picks.reading_notes.append("ignored: the third column, in which the program itself writes only 0")
            picks.columns = [*picks.columns[:2], *(constant_column(word, len(picks.lines)) for word in constants)]
            yield picks

    table = RawTable(path, "yao", _HEADINGS, len(_HEADINGS), blocks)
    if kind := _KIND_IN_FILE_NAME.search(path.name):
        table.usual_meanings = {"velocity_km_s": _QUANTITY_OF_KIND[kind[1].upper()]}
    if names:
        table.reading_notes.append(f"the stations are taken to be {names[1]} and {names[2]}, from the file's name")
    return table
