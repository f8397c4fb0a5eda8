"""Opening any user's table, in text, Parquet or xlsx, and reading a small one whole."""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import pyarrow as pa

from qstore.arguments import argument
from qstore.errors import InputError
from qstore.formats import limits
from qstore.formats.rows import Block, Chunk, Listing, RawTable, quoted_value, without_repeats
from qstore.formats.tabular.announced_counts import check_announced_count
from qstore.formats.tabular.checks import read_expected_columns, refuse_labelled_totals
from qstore.formats.tabular.delimited import open_delimited
from qstore.formats.tabular.expected_columns import (
    SKIP,
    ExpectedColumn,
    MatchedColumn,
    apply_columns_option,
    describe_columns,
    known_spellings,
    match_columns,
    names_in_order,
    numeric_positions,
)
from qstore.formats.tabular.number_columns import as_numbers
from qstore.formats.tabular.reading_notes import column_notes
from qstore.formats.tabular.text_columns import CODES, as_strings
from qstore.formats.tabular.times import TIMES, TimeReader
from qstore.formats.text import first_bytes, text_start

TABLE_FORMATS = ("text", "parquet", "xlsx")
_FORMAT_SPELLINGS = {"csv": "text", "tsv": "text", "txt": "text", "table": "text", "excel": "xlsx"}
# An xlsx workbook is a zip archive. Old and encrypted workbooks are in Microsoft's compound file format.
_FORMAT_OF_FIRST_BYTES = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx"}
_COMPOUND_FILE_START = b"\xd0\xcf\x11\xe0"
# The text that FDSN event and station services return is an ordinary table, under a header that begins so.
_FDSN_HEADER = re.compile(rb"\s*#\s*(EventID|Network)\s*\|", re.IGNORECASE)


def checked_format(format: str | None, choices: Sequence[str]) -> str | None:
    """Return which of `choices` the user's option `format` names, or None if the file is to be recognised."""
    if format is None or format == "auto":
        return None

    name = _FORMAT_SPELLINGS.get(format.lower(), format.lower())
    if name not in choices:
        raise InputError(
            f"{argument('format')} is {quoted_value(format)}. Give one of {', '.join(choices)}, or leave it out."
        )
    return name


def detect_binary_format(path: Path) -> str | None:
    """Return "parquet" or "xlsx" by the first bytes of a file, whatever its name, or None for anything else."""
    start = first_bytes(path)
    if start.startswith(_COMPOUND_FILE_START):
        raise InputError(f"{path} is an old .xls or a password-protected workbook. Save it as .xlsx or CSV.")
    return _FORMAT_OF_FIRST_BYTES.get(start[:4])


def open_table(
    path: Path,
    known_keys: Collection[str],
    format: str | None = None,
    encoding: str | None = None,
    columns: str | None = None,
) -> RawTable:
    """Open a table in any of TABLE_FORMATS. `known_keys` are the spelling keys by which its header is recognised.

    `columns` is the user's option. If it ends with columns to skip, the rows of a text table may lack those.
    """
    format = format or detect_binary_format(path)
    if format == "parquet":
        from qstore.formats.tabular.parquet import open_parquet

        return open_parquet(path)
    if format == "xlsx":
        from qstore.formats.tabular.xlsx import open_xlsx

        return open_xlsx(path, known_keys)

    table = open_delimited(path, known_keys, encoding, names_in_order(columns))
    if _FDSN_HEADER.match(text_start(path, encoding)):
        table.format = "fdsn"
    return table


def blocks_within_limit(table: RawTable, columns: Sequence[MatchedColumn]) -> Iterator[Block]:
    """Yield the blocks of a table that will be held in memory at once, raising an InputError if they are too large.

    A table without rows gives one empty block, so that the caller's result still has its columns.
    """
    total_bytes = 0
    has_blocks = False
    for block in table.blocks(numeric_positions(columns)):
        total_bytes += sum(column.nbytes for column in block.columns)
        limits.WHOLE_FILE_BYTES.check(total_bytes, f"{table.path} is read whole and holds")
        has_blocks = True
        yield block

    if not has_blocks:
        yield Block.from_records([], [], table.width, [])


def concatenate_chunks(chunks: Sequence[Chunk]) -> Chunk:
    """Return the rows and refusals of several chunks as one, with plain strings in place of codes."""
    rows = pa.concat_tables(chunk.rows for chunk in chunks)
    plain_types = [(column.name, pa.string() if column.type == CODES else column.type) for column in rows.schema]
    refusals = pa.concat_tables(chunk.refusals for chunk in chunks)
    reading_notes = without_repeats(*(chunk.reading_notes for chunk in chunks))
    return Chunk(rows.cast(pa.schema(plain_types)), refusals, reading_notes=reading_notes)


def as_listing(table: RawTable, columns: Sequence[MatchedColumn], chunks: Sequence[Chunk]) -> Listing:
    """Return the chunks of an event list or a station list as one, with how its columns were read."""
    whole = concatenate_chunks(chunks)
    understood = describe_columns(columns, keeps_extras=False)
    reading_notes = column_notes(table, columns, keeps_extras=False) + whole.reading_notes
    return Listing(whole.rows, whole.refusals, table.format, understood, reading_notes=reading_notes)


def with_absent_as_null(
    found: dict[str, pa.Array], expected_columns: Sequence[ExpectedColumn], row_count: int
) -> dict[str, pa.Array]:
    """Return every expected column in order: its values if they are `found`, and otherwise nulls of its type."""
    null_numbers = pa.nulls(row_count, pa.float64())
    nulls_by_kind = {"text": pa.nulls(row_count, CODES), "time": pa.nulls(row_count, TIMES)}

    values = {}
    for expected in expected_columns:
        nulls = null_numbers if expected.is_numeric else nulls_by_kind[expected.kind]
        values[expected.name] = found.get(expected.name, nulls)
    return values


def read_table(
    path: Path,
    expected_columns: Sequence[ExpectedColumn],
    *,
    columns: str | None = None,
    headerless: Sequence[str] = (),
    encoding: str | None = None,
    date_order: str | None = None,
    numbers: bool = False,
) -> Chunk:
    """Return a whole table: `line`, then its columns in file order, the expected ones checked and any others as text.

    `columns` is the user's option that names or renames columns. `headerless` names the first columns of a file that
    has neither a header nor that option. With `numbers`, extra columns that hold nothing but numbers are float64.
    """
    table = open_table(path, known_spellings(expected_columns, columns), encoding=encoding, columns=columns)
    if table.headings is None and not columns and headerless:
        further_headings = [f"column_{i + 1}" for i in range(len(headerless), table.width)]
        table.headings = [*headerless[: table.width], *further_headings]
        table.reading_notes.append(
            f"there is no header, so the columns are taken as {', '.join(headerless[: table.width])}"
        )

    matched = match_columns(table, apply_columns_option(table, columns), expected_columns)
    names = [column.name for column in matched if column.name != SKIP]
    extras = [column for column in matched if column.is_extra]

    time_reader = TimeReader(date_order, may_be_local=table.is_users_own)
    chunks = []
    decimal_mark = "."
    for block in blocks_within_limit(table, matched):
        values = read_expected_columns(block, matched, time_reader, path)
        values |= {extra.name: as_strings(block.columns[extra.position]) for extra in extras}
        for extra in extras:
            refuse_labelled_totals(block, values[extra.name], extra.name)
        chunks.append(block.to_chunk({name: values[name] for name in names}))
        decimal_mark = block.decimal_mark
    whole = concatenate_chunks(chunks)
    # Only the caller knows what becomes of the extra columns.
    whole.reading_notes += column_notes(table, [column for column in matched if column.expected])

    if table.format == "text" and whole.rows.num_rows and not whole.refusals.num_rows:
        whole.reading_notes += check_announced_count(path, encoding, whole.rows["line"][0].as_py(), whole.rows.num_rows)

    # What an extra column holds is known only when all of it has been read.
    for extra in extras:
        text = whole.rows[extra.name]
        position = whole.rows.column_names.index(extra.name)
        if not extra.heading and text.null_count == len(text):  # a delimiter at the end of each line is no column
            whole.rows = whole.rows.remove_column(position)
        elif numbers:
            extra_numbers, faults = as_numbers(text.combine_chunks(), decimal_mark)
            if not faults:
                whole.rows = whole.rows.set_column(position, extra.name, extra_numbers)
    return whole
