"""Telling the user which columns of a table were ignored, and which meanings were assumed.

Every reader of tables puts the result of `column_notes` in the `reading_notes` of what it returns, and the summary of
an ingest shows them. A reader declares an assumption in `ExpectedColumn.assumed_meanings` for a heading, in
`RawTable.usual_meanings` or `RawTable.reading_notes` for a format, or in `Block.reading_notes` for what only the rows
show. That a heading without a unit is taken in qstore's unit needs no declaration.
"""

from collections.abc import Collection, Sequence

from qstore.arguments import argument
from qstore.formats.rows import Chunk, RawTable, quoted_value
from qstore.formats.tabular.expected_columns import ExpectedColumn, MatchedColumn

# Longer endings come before the shorter ones that they end in.
_UNIT_OF_ENDING = {
    "_km_s": "km/s",
    "_m_s": "m/s",
    "_km": "km",
    "_m": "m",
    "_s": "s",
    "_sec": "s",
    "_hz": "Hz",
    "_mhz": "mHz",
}
_MAX_HEADINGS_LISTED = 30


def column_notes(table: RawTable, columns: Sequence[MatchedColumn], keeps_extras: bool = True) -> list[str]:
    """Return a sentence for each assumption about a table, and one that lists the columns without a meaning.

    Those columns are stored as they are if the reader `keeps_extras`, and are otherwise ignored. A column that the
    user has skipped is not mentioned.
    """
    notes = list(table.reading_notes)
    for column in columns:
        if column.expected and (table.is_users_own or column.spelling in column.expected.assumed_meanings):
            notes += filter(None, [_assumption_about_column(column, column.expected)])

    if usual := [column for column in columns if table.usual_meanings.get(column.heading) == column.name]:
        meanings = ", ".join(f"{quoted_value(column.heading)} as {column.name}" for column in usual)
        notes.append(f"taken from the format and the file's name: {meanings}. {_how_to_rename()}")

    # A delimiter at the end of each line makes a last column without a heading, which is no column.
    extras = [column for column in columns if column.is_extra and (column.heading or column is not columns[-1])]
    extras = [column for column in extras if not column.time_part]
    if extras and not keeps_extras:
        notes.append(ignored_note([column.heading or f"column {column.position + 1}" for column in extras]))
    elif extras and table.is_users_own:
        notes.append(f"kept as extra columns, with no meaning given to them: {_listed([c.name for c in extras])}")
    return notes


def ignored_note(headings: Sequence[str]) -> str:
    """Return the sentence that names the columns of a file that are not read."""
    return f"ignored columns: {_listed(headings)}. To use one, name it with {argument('columns', 'OLD=NEW')}"


def notes_on_table(table: Chunk, used_names: Collection[str]) -> list[str]:
    """Return the notes of a result of `read_table`, and one that lists its columns that the reader does not use."""
    ignored = [name for name in table.rows.column_names if name != "line" and name not in used_names]
    return [*table.reading_notes, ignored_note(ignored)] if ignored else list(table.reading_notes)


def assumption(subject: str, expected: ExpectedColumn, spelling: str) -> str | None:
    """Return the sentence that says what `subject` is taken for, or None if its `spelling` leaves no doubt."""
    meaning = expected.assumed_meanings.get(spelling)
    unit = None if _unit(spelling) else _unit(expected.name)
    if meaning:
        return f"{subject} is taken as {meaning}, in {unit}" if unit else f"{subject} is taken as {meaning}"
    return f"{subject} is taken to be in {unit}" if unit else None


def _assumption_about_column(column: MatchedColumn, expected: ExpectedColumn) -> str | None:
    note = assumption(f"column {quoted_value(column.heading)}", expected, column.spelling)
    return f"{note}. {_how_to_rename()}" if column.spelling in expected.assumed_meanings else note


def _how_to_rename() -> str:
    return f"Say otherwise with {argument('columns', 'OLD=NEW')}"


def _unit(name: str) -> str | None:
    """Return the unit in which a name such as depth_km ends, or None."""
    return next((unit for ending, unit in _UNIT_OF_ENDING.items() if name.endswith(ending)), None)


def _listed(headings: Sequence[str]) -> str:
    listed = ", ".join(map(quoted_value, headings[:_MAX_HEADINGS_LISTED]))
    unlisted_count = len(headings) - _MAX_HEADINGS_LISTED
    return f"{listed} and {unlisted_count:,} more" if unlisted_count > 0 else listed
