"""The ISC Bulletin's event catalogue in CSV, alone or within the page on which the ISC returns it.

A row has the event's id and its prime hypocentre, and then three cells (author, type, value) for each of any number of
magnitudes. The page announces how many events follow, and ends them with STOP.
"""

import csv
import re
from pathlib import Path

from qstore.errors import InputError
from qstore.formats.rows import Block, RawTable, Refusal
from qstore.formats.text import read_text

# In capitals, with commas, and without spaces or quotes. Older catalogues lack the event's type.
_HEADER = re.compile(r"EVENTID,(?P<type>TYPE,)?AUTHOR,DATE,TIME,LAT,LON,DEPTH,DEPFIX(,AUTHOR,TYPE,MAG)+,*")
_ANNOUNCED_COUNT = re.compile(r"Events found:\s*(?:<[^>]*>\s*)*(\d+)")
_HEADINGS = ["name", "origin_time", "lat", "lon", "depth_km", "magnitude", "origin_kind", "agency"]
_CELLS_PER_MAGNITUDE = 3
# The beginnings of the types of magnitude that saturate least, the best first.
_PREFERRED_MAGNITUDES = ("mw", "ms")


def recognises(lines: list[str]) -> bool:
    return any(_header_in(line) for line in lines)


def open_table(path: Path, encoding: str | None) -> RawTable:
    """Read one catalogue, or several joined end to end, as a table with a row per event."""
    content = read_text(path, encoding)

    rows = {}
    refusals = []
    header = None  # of the catalogue that is being read; None between catalogues
    delimiter = ","  # a spreadsheet may have saved it with another
    for number, line in enumerate(content.split("\n"), 1):
        if new_header := _header_in(line):
            header = new_header
            delimiter = max(",;\t", key=line.count)
        elif line.strip(' "').startswith("STOP"):
            header = None
        elif header and line.strip(f' \r"{delimiter}'):
            try:
                (row,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
                rows[number] = _event(row, has_type=bool(header["type"]))
            except (ValueError, csv.Error) as error:
                refusals.append(Refusal(number, "", str(error)))

    if not recognises(content.split("\n")):
        raise InputError(f"{path} has no header line of the ISC's catalogue, EVENTID,…,MAG. Is it that format?")
    announced_counts = [int(count) for count in _ANNOUNCED_COUNT.findall(content)]
    found_count = len(rows) + len(refusals)
    if announced_counts and sum(announced_counts) != found_count:
        raise InputError(
            f"{path} announces {sum(announced_counts):,} events, but has {found_count:,}. Download it again, or remove "
            "the line 'Events found' if rows were left out on purpose."
        )

    table = RawTable.from_block(
        path, "isc", _HEADINGS, Block.from_records(list(rows), list(rows.values()), len(_HEADINGS), refusals)
    )
    table.reading_notes += [
        "of an event's magnitudes, the first Mw is taken, or else the first Ms, or else the first",
        "ignored columns: the event's type, the authors and DEPFIX",
    ]
    if header and not announced_counts:
        table.reading_notes.append("the catalogue does not end in STOP, and is taken to be whole")
    return table


def _header_in(line: str) -> re.Match[str] | None:
    return _HEADER.fullmatch(re.sub(r'[\s"]', "", re.sub(r"[;\t]", ",", line.strip())).upper())


def _event(row: list[str], has_type: bool) -> list[str]:
    """Return the text under each of the headings, or raise a ValueError that gives the cause of the refusal."""
    name, *cells = (cell.strip() for cell in row)
    if has_type:
        cells = cells[1:]
    if len(cells) < 7:
        raise ValueError("the row ends before its hypocentre does.")
    _author, date, time, lat, lon, depth_km, _depth_is_fixed, *magnitude_cells = cells

    whole_count = len(magnitude_cells) - len(magnitude_cells) % _CELLS_PER_MAGNITUDE
    if any(magnitude_cells[whole_count:]):
        raise ValueError("the row's last magnitude lacks its author, type or value.")
    types_and_values = zip(magnitude_cells[1:whole_count:3], magnitude_cells[2:whole_count:3], strict=True)
    magnitudes = [(kind.lower(), value) for kind, value in types_and_values if value]
    ranked = [value for start in (*_PREFERRED_MAGNITUDES, "") for kind, value in magnitudes if kind.startswith(start)]

    # The id is the ISC's, whoever located the event.
    name = name.removesuffix(".0")  # as a column of floats leaves it
    return [name, f"{date} {time}", lat, lon, depth_km, ranked[0] if ranked else "", "hypocentre", "ISC"]
