"""Station-pair velocities in the CSV files of SurfATT, such as src_rec_file_ph.csv and src_rec_file_gr.csv.

These are ordinary tables in which `evtname`, `evla` and `evlo` are the virtual source, which is a station. The column
`vel` is phase velocity in one file and group velocity in the other, and only the file's name says which.
"""

import re
from pathlib import Path

from qstore.formats.rows import RawTable
from qstore.formats.tabular.delimited import open_delimited

_MEANINGS = {"evtname": "source_station", "evla": "source_lat", "evlo": "source_lon", "staname": "station"}
_HEADINGS = {*_MEANINGS, "stla", "stlo", "period", "tt"}
_WORDS_IN_FILE_NAME = {"phase_velocity_km_s": {"ph", "phase"}, "group_velocity_km_s": {"gr", "group"}}


def recognises(path: Path, lines: list[str]) -> bool:
    """Return whether one of the first lines has SurfATT's headings, in any order and case, and with any delimiter."""
    return any(_HEADINGS.issubset(re.findall(r"\w+", line.lower())) for line in lines)


def open_table(path: Path, encoding: str | None) -> RawTable:
    """Open a file as a table under its own headings, with the meanings that the layout and its name give them."""
    table = open_delimited(path, _HEADINGS, encoding)
    table.format = "surfatt"

    meanings = dict(_MEANINGS)
    words = re.findall("[a-z]+", path.name.lower())
    quantities = [quantity for quantity, signs in _WORDS_IN_FILE_NAME.items() if not signs.isdisjoint(words)]
    if len(quantities) == 1:
        meanings["vel"] = quantities[0]
    table.usual_meanings = {each: meanings[each.lower()] for each in table.headings or [] if each.lower() in meanings}
    return table
