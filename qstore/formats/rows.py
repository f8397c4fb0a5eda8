"""What the readers of tables pass along, from a file's raw columns to checked rows.

A file is opened as a `RawTable`, which is read one `Block` of rows at a time. The checks refuse the bad rows of a
block, and what remains is a `Chunk`: the good rows, with the line and cause of each refusal beside them.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from qstore.arrays import Bools, Ints
from qstore.errors import InputError

# The schema of a table of refusals, which has the fields of `Refusal`.
REFUSAL_SCHEMA = pa.schema({"line": pa.int64(), "column": pa.string(), "cause": pa.string()})
# About this many rows are read at a time, which bounds the memory needed for a file of any length.
CHUNK_ROWS = 600_000


class Refusal(NamedTuple):
    """Why one row of a file was not read."""

    line: int  # from 1; in a file without lines, such as Parquet or XML, the number of the row or record
    column: str  # empty if the fault is not in one column
    cause: str


@dataclass
class Chunk:
    """The rows of part of a file that passed every check, and a refusal for each row that did not."""

    rows: pa.Table  # its column `line` says where in the file each row was
    refusals: pa.Table  # with the schema REFUSAL_SCHEMA, sorted by line
    notes: dict[str, str] = field(default_factory=dict, kw_only=True)  # what the user should be told, by topic
    reading_notes: list[str] = field(default_factory=list, kw_only=True)  # what was ignored or assumed

    def rows_or_raise(self, path: Path) -> pa.Table:
        """Return the rows, or raise the first refusal as an InputError. This is for files that must have no fault."""
        if self.refusals.num_rows:
            raise InputError(f"{path} line {self.refusals['line'][0]}: {self.refusals['cause'][0]}")
        return self.rows


@dataclass
class Listing(Chunk):
    """A whole event list or station list, read as one chunk."""

    format: str
    understood: list[dict[str, str]]  # for each column of the file: its heading, what it was read as, and a note


@dataclass
class Block:
    """Consecutive rows of a file while they are being checked.

    A refused row stays in the columns, so that all arrays keep one length, and is marked False in `kept`.
    """

    lines: Ints  # the line in the file of each row
    columns: list[pa.Array]  # text, unless the file or a fast parser has given a column a type
    refusals: list[Refusal] = field(default_factory=list)  # may also name lines too damaged to have become rows
    decimal_mark: str = "."
    reading_notes: list[str] = field(default_factory=list)  # what was assumed about these rows

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.lines), dtype=bool)

    @classmethod
    def from_records(
        cls, lines: Sequence[int], records: Sequence[Sequence[str | None]], width: int, refusals: list[Refusal]
    ) -> "Block":
        """Return a block of text columns, given a record of `width` strings for each line."""
        columns = zip(*records, strict=True) if records else [()] * width
        return cls(np.array(lines, dtype=np.int64), [pa.array(column, pa.string()) for column in columns], refusals)

    def refuse(self, is_bad: Bools, column: str, cause: str | Callable[[int], str]) -> None:
        """Refuse the rows where `is_bad` is true. A row that is refused already keeps its first cause.

        `cause` is a sentence, or a function that makes one from the index of a row in the block.
        """
        if not is_bad.any():
            return

        rows = np.flatnonzero(is_bad & self.kept)
        self.kept[rows] = False
        self.refusals += [
            Refusal(line, column, cause if isinstance(cause, str) else cause(row))
            for row, line in zip(rows.tolist(), self.lines[rows].tolist(), strict=True)
        ]

    def without_rows(self, is_placeholder: Bools, description: str) -> "Block":
        """Return a block that has not been checked yet without the rows that hold no data, and with a note on them.

        `description` completes "ignored: 12 rows on lines 3 to 90, ...".
        """
        if not is_placeholder.any():
            return self

        lines = self.lines[is_placeholder]
        rows = f"{len(lines):,} rows on lines {lines[0]} to {lines[-1]}" if len(lines) > 1 else f"line {lines[0]}"
        notes = [*self.reading_notes, f"ignored: {rows}, {description}"]
        columns = [column.filter(~is_placeholder) for column in self.columns]
        return Block(self.lines[~is_placeholder], columns, self.refusals, self.decimal_mark, notes)

    def refusal_table(self) -> pa.Table:
        """Return the refusals so far, sorted by line, as a table with the schema REFUSAL_SCHEMA."""
        if not self.refusals:
            return REFUSAL_SCHEMA.empty_table()
        columns = list(zip(*sorted(self.refusals), strict=True))
        return pa.table(columns, schema=REFUSAL_SCHEMA)

    def to_chunk(self, values: dict[str, pa.Array]) -> Chunk:
        """Return the rows that were kept, with the column `line` and then `values`, which cover the whole block."""
        rows = pa.table({"line": self.lines, **values})
        if not self.kept.all():
            rows = rows.filter(self.kept)
        return Chunk(rows, self.refusal_table(), reading_notes=self.reading_notes)


@dataclass
class RawTable:
    """A file seen as columns, before any column has a meaning.

    Each call of `blocks` reads the file from its start. It takes the positions of the columns that are expected to
    hold numbers, which lets a parser convert them as it reads.
    """

    path: Path
    format: str
    headings: list[str] | None  # None if the file has no header
    width: int  # the number of columns
    blocks: Callable[[Collection[int]], Iterator[Block]]
    reading_notes: list[str] = field(default_factory=list)  # what the format's reader ignores or assumes
    # What some headings are read as in this format, unless the user renames them.
    usual_meanings: dict[str, str] = field(default_factory=dict)
    # The other files on which its meaning depends, such as a list of periods. One that is absent may come later.
    files_beside: list[Path] = field(default_factory=list)

    @property
    def is_users_own(self) -> bool:
        """Whether the user chose its headings, units and time zone. In any other format, its definition does."""
        return self.format in ("text", "parquet", "xlsx")

    @classmethod
    def from_block(cls, path: Path, format: str, headings: Sequence[str], block: Block) -> "RawTable":
        """Return the table of a file that has already been read whole, into one block."""
        return cls(path, format, list(headings), len(headings), lambda _: iter([block]))


def grouped_by(rows: Iterable[dict[str, Any]], *columns: str) -> list[list[dict[str, Any]]]:
    """Return the rows in groups that are equal in these columns, in order of first appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[column] for column in columns)].append(row)
    return list(groups.values())


def without_repeats(*lists_of_notes: Sequence[str]) -> list[str]:
    """Return the notes of several lists in order, each only once."""
    return list(dict.fromkeys(note for notes in lists_of_notes for note in notes))


def quoted_value(value: object) -> str:
    """Return a value from a file as a message quotes it: on one line, cut to 60 characters, and bare if a float."""
    if isinstance(value, float):
        return f"{value:.10g}"

    text = str(value)
    if len(text) > 60:
        text = text[:57] + "..."
    return repr(text)
