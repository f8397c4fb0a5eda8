"""Checksums of the catalogue's rows, by which `verify` notices a value that was changed, removed or added.

The rows of one table that belong to one batch, selection or model version are a group, and `row_checksums` has a row
for each group. Its checksum is the sum, modulo 2**256, of the SHA-256 of each row. A sum needs no order of rows, and
can follow a later change, such as a new tag, without making earlier damage look sound.

How a row is hashed is part of the store's format.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from qstore.store import schema
from qstore.store.catalogue import Catalogue, Row, format_of

OWNER_COLUMNS = ("version_id", "selection_id", "batch_id")
"""A row belongs to the first of these that it has a value for. A table with none of them has no checksums."""

_MODULUS = 2**256
_ROWS_PER_READ = 10_000


class Group(NamedTuple):
    """The rows of one table that have one owner, such as those of event_revisions with the batch_id 3."""

    table_name: str
    owner: str  # one of OWNER_COLUMNS
    owner_id: int


class Checksum(NamedTuple):
    """How many rows a group has, and the sum of their hashes."""

    row_count: int = 0
    total: int = 0


Checksums = dict[Group, Checksum]


class ChangedGroups:
    """The groups that a transaction changes. `note` each row before it is written, and `record` before the commit.

    Rows are hashed as the database gives them back, since it may store a value in another type than it was given.
    """

    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection
        self._before: Checksums = {}

    def note(self, table: sa.Table, rows: Iterable[Row]) -> None:
        """Remember how the groups of some rows stand, before those are inserted or deleted."""
        owners = _owner_columns(table)
        if not owners:
            return
        distinct_ids = {tuple(map(row.get, owners)) for row in rows}
        for group in {_group(table.name, owners, ids) for ids in distinct_ids} - self._before.keys():
            self._before[group] = self._of_group(group)

    def record(self) -> None:
        after = {group: self._of_group(group) for group in self._before}
        _record_changes(self._connection, self._before, after)

    def _of_group(self, group: Group) -> Checksum:
        table = schema.metadata.tables[group.table_name]
        return _of_table(self._connection, table, table.c[group.owner] == group.owner_id).get(group, Checksum())


def seal(connection: sa.Connection) -> None:
    """Take every row of a new catalogue as sound, and record its checksums. Call it after the last row is written."""
    connection.execute(schema.row_checksums.delete())
    _record_changes(connection, {}, _of_catalogue(connection, schema.metadata))


@contextmanager
def following_migration(connection: sa.Connection) -> Iterator[None]:
    """Keep the checksums true to whatever the block does to tables and rows, or make them if there were none yet."""

    def as_it_stands() -> Checksums:
        if not sa.inspect(connection).has_table(schema.row_checksums.name):
            return {}
        metadata = sa.MetaData()  # `schema` describes only the newest format
        metadata.reflect(connection, only=lambda name, _: name in schema.metadata.tables)
        return _of_catalogue(connection, metadata)

    is_empty = format_of(connection) is None
    before = as_it_stands()
    yield
    if not is_empty:
        _record_changes(connection, before, as_it_stands())


def altered_groups(catalogue: Catalogue) -> dict[Group, str]:
    """Return the groups that are not as they were written, each with what has happened to it, in words."""
    with catalogue.connect() as connection:
        if not catalogue.is_sqlite:  # or a commit between two queries would look like damage
            connection.execution_options(isolation_level="REPEATABLE READ")
        recorded = _recorded(connection)
        found = _of_catalogue(connection, schema.metadata)

    altered = {}
    for group in [*found, *(group for group in recorded if group not in found)]:
        was, is_now = recorded.get(group, Checksum()), found.get(group, Checksum())
        if was.row_count != is_now.row_count:
            change = "added" if is_now.row_count > was.row_count else "removed"
            altered[group] = f"rows were {change}: it has {is_now.row_count:,}, and {was.row_count:,} were written"
        elif was != is_now:
            altered[group] = "a value has changed since it was written"
    return altered


def _owner_columns(table: sa.Table) -> list[str]:
    return [name for name in OWNER_COLUMNS if name in table.c]


def _group(table_name: str, owners: list[str], ids: Iterable[Any]) -> Group:
    """Return the group of a row that has those values in the owner columns. A row with no owner is put in batch 0."""
    for owner, owner_id in zip(owners, ids, strict=True):
        if isinstance(owner_id, int):
            return Group(table_name, owner, owner_id)
    return Group(table_name, "batch_id", 0)


def _of_catalogue(connection: sa.Connection, metadata: sa.MetaData) -> Checksums:
    checksums: Checksums = {}
    for table in metadata.sorted_tables:
        if _owner_columns(table):
            checksums |= _of_table(connection, table)
    return checksums


def _of_table(connection: sa.Connection, table: sa.Table, *where: sa.ColumnElement[bool]) -> Checksums:
    """Return the checksum of each group among the rows of a table that meet `where`."""
    names, owners = sorted(table.c.keys()), _owner_columns(table)
    query = sa.select(*(_as_stored(table.c[name]) for name in names)).where(*where)

    counts: Counter[tuple[Any, ...]] = Counter()
    totals: Counter[tuple[Any, ...]] = Counter()
    for rows in connection.execute(query).partitions(_ROWS_PER_READ):
        columns = dict(zip(names, zip(*rows, strict=True), strict=True))
        ids_of_rows = list(zip(*(columns[owner] for owner in owners), strict=True))
        counts.update(ids_of_rows)
        for ids, text in zip(ids_of_rows, _rows_as_json(columns), strict=True):
            totals[ids] += int.from_bytes(hashlib.sha256(text.encode()).digest())

    checksums: Checksums = {}
    for ids, count in counts.items():
        group = _group(table.name, owners, ids)
        so_far = checksums.get(group, Checksum())
        checksums[group] = Checksum(so_far.row_count + count, (so_far.total + totals[ids]) % _MODULUS)
    return checksums


def _rows_as_json(columns: dict[str, tuple[Any, ...]]) -> list[str]:
    """Return the text of each row that is hashed: a JSON object without nulls, so that a new column changes nothing.

    SQLite keeps neither NaN nor the sign of zero, so those are left out too. A column is encoded in one call, which is
    several times faster than a row at a time. JSON escapes a line feed in text, so one can stand between the values.
    """
    encode = json.JSONEncoder(separators=("\n", ":"), default=_as_text).encode
    row_count = len(next(iter(columns.values())))

    members_by_column = [[""] * row_count]
    for name, values in columns.items():
        if values.count(None) < row_count:
            key = f',"{name}":'
            special = {"null": "", "NaN": "", "0.0": f"{key}0", "-0.0": f"{key}0"}
            members_by_column.append([special.get(text, key + text) for text in encode(values)[1:-1].split("\n")])
    return ["{" + "".join(members)[1:] + "}" for members in zip(*members_by_column, strict=True)]


def _as_stored(column: sa.Column[Any]) -> sa.ColumnElement[Any]:
    """Return a column in a form that both databases give alike. Nothing is parsed, so no damaged value can raise."""
    plain: sa.ColumnElement[Any] = column
    if isinstance(column.type, sa.JSON):
        plain = sa.func.nullif(sa.cast(column, sa.Text), "null")
    elif isinstance(column.type, sa.Boolean):
        plain = sa.cast(column, sa.Integer)
    return sa.type_coerce(plain, sa.types.NullType()).label(column.name)


def _as_text(value: Any) -> str:
    """Return a value that JSON lacks as text. A time from PostgreSQL is written as SQLite stores it."""
    return value.isoformat(" ", "microseconds") if isinstance(value, datetime) else repr(value)


def _recorded(connection: sa.Connection, *where: sa.ColumnElement[bool]) -> Checksums:
    recorded = {}
    for row in connection.execute(schema.row_checksums.select().where(*where)):
        try:
            checksum = Checksum(int(row.row_count), int(row.checksum, 16))
        except (TypeError, ValueError):  # damaged itself, so its group must not pass
            checksum = Checksum()
        recorded[Group(row.table_name, row.owner, row.owner_id)] = checksum
    return recorded


def _record_changes(connection: sa.Connection, before: Checksums, after: Checksums) -> None:
    """Add to each recorded checksum the change from `before` to `after`. One that was wrong stays as wrong."""
    table, nothing = schema.row_checksums, Checksum()
    changed = [group for group in before | after if before.get(group, nothing) != after.get(group, nothing)]
    if not changed:
        return
    owner_ids = [group.owner_id for group in changed]
    recorded = _recorded(connection, table.c.owner_id.between(min(owner_ids), max(owner_ids)))

    rows = []
    for group in changed:
        was, old, new = (checksums.get(group, nothing) for checksums in (recorded, before, after))
        row_count = was.row_count + new.row_count - old.row_count
        total = (was.total + new.total - old.total) % _MODULUS
        if row_count or total:
            rows.append(group._asdict() | {"row_count": row_count, "checksum": f"{total:064x}"})

    if outdated := [group._asdict() for group in changed if group in recorded]:
        connection.execute(
            table.delete().where(*(table.c[key] == sa.bindparam(key) for key in Group._fields)), outdated
        )
    if rows:
        connection.execute(table.insert(), rows)
