"""Tables written as CSV."""

import csv
import re
from datetime import date, time
from typing import TextIO

import pyarrow as pa

_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@＝＋－＠]")
_HARMLESS = re.compile(r"-*|[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")  # the location code --, and numbers
_BATCH_ROWS = 65_536


def write_csv(table: pa.Table, stream: TextIO, *, spreadsheet_safe: bool, header: bool = True) -> None:
    """Floats as the shortest text that reads back exactly, times in ISO 8601, and nulls as empty cells.

    With `spreadsheet_safe`, text that a spreadsheet would run as a formula gets a leading apostrophe, which qstore's
    readers take off codes again.
    """

    def cell(value: object) -> object:
        if isinstance(value, str):
            is_formula = spreadsheet_safe and _FORMULA.match(value) and not _HARMLESS.fullmatch(value)
            return f"'{value}" if is_formula else value
        if isinstance(value, bool):
            return "true" if value else "false"
        return value.isoformat() if isinstance(value, date | time) else value

    def cells(column: pa.Array) -> list[object]:
        if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
            return column.to_pylist()
        return [cell(value) for value in column.to_pylist()]

    # Told that lines end in CRLF, the writer quotes a cell that holds either character.
    writer = csv.writer(_LineFeeds(stream), lineterminator="\r\n")
    if header:
        writer.writerow(map(cell, table.column_names))
    for batch in table.to_batches(_BATCH_ROWS):
        writer.writerows(zip(*map(cells, batch.columns), strict=True))


class _LineFeeds:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, row: str) -> None:
        self._stream.write(row[:-2] + "\n")
