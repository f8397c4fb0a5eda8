"""Connecting to the catalogue, in SQLite or PostgreSQL. Nothing here imports a numerical library."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.pool import NullPool

from qstore.errors import InputError, StoreError

SQLITE_FILE = "catalogue.sqlite"
BUSY_TIMEOUT_S = 120
URL_OPTIONS = ("host", "port", "user", "sslmode", "sslrootcert", "options")
"""A store may come from anyone, and libpq's other options read and write files or hold secrets."""
Row = dict[str, Any]

_REMEDIES = {
    "password": "qstore keeps no password: put it in ~/.pgpass or PGPASSWORD.",
    "lock timeout": "A writer on another machine holds the store. Try again later, or raise QSTORE_LOCK_WAIT_S.",
    "is locked": "Another program holds it open for writing. Close that and try again.",
    "disk is full": "Nothing was stored. Free some space and try again.",
    "disk I/O error": "Is the disk full?",
    "readonly": "Nothing was stored. Check the permissions of the store's folder and files.",
    "malformed": "Restore it from a backup.",
    "not a database": "Restore it from a backup.",
}


class Catalogue:
    """Opens a connection for each use, so that an idle notebook holds no lock and a process may fork."""

    def __init__(self, where: Path | sa.URL) -> None:
        """A SQLite file, or a PostgreSQL database."""
        self.url = where if isinstance(where, sa.URL) else sa.URL.create("sqlite", database=str(where))
        self.is_sqlite = not isinstance(where, sa.URL)
        try:
            self.engine = sa.create_engine(
                self.url,
                poolclass=NullPool,
                connect_args={"timeout": BUSY_TIMEOUT_S} if self.is_sqlite else {"connect_timeout": 30},
                json_serializer=lambda value: json.dumps(value, allow_nan=False),
            )
        except ImportError as error:
            raise StoreError("a PostgreSQL catalogue needs psycopg. Install qstore with its postgres extra.") from error
        if self.is_sqlite:
            sa.event.listen(self.engine, "connect", _prepare_sqlite)
            sa.event.listen(self.engine, "begin", lambda connection: connection.exec_driver_sql("begin"))

    @contextmanager
    def connect(self) -> Iterator[sa.Connection]:
        """A connection whose work is undone unless it commits."""
        try:
            with self.engine.connect() as connection:
                yield connection
        except sa.exc.DBAPIError as error:
            cause = str(error.orig).replace(self.url.password, "***") if self.url.password else str(error.orig)
            cause = " ".join(cause.split()).rstrip(".")
            remedy = next((remedy for sign, remedy in _REMEDIES.items() if sign in cause), "")
            raise StoreError(f"the catalogue failed: {cause}. {remedy}".strip()) from None

    def rows(self, statement: sa.Executable) -> list[Row]:
        with self.connect() as connection:
            return rows_of(connection, statement)

    def one(self, statement: sa.Select[Any]) -> Row | None:
        return next(iter(self.rows(statement.limit(1))), None)

    def format(self) -> str | None:
        with self.connect() as connection:
            return format_of(connection)


def format_of(connection: sa.Connection) -> str | None:
    """The migration that a catalogue is at, or None if it is empty."""
    if not sa.inspect(connection).has_table("alembic_version"):
        return None
    return connection.scalar(sa.text("select cast(version_num as text) from alembic_version"))


def rows_of(connection: sa.Connection, statement: sa.Executable) -> list[Row]:
    result = connection.execute(statement)
    names = [str(name) for name in result.keys()]  # noqa: SIM118
    return [dict(zip(names, row, strict=True)) for row in result]


def parse_url(text: str) -> sa.URL:
    """No message quotes the text, which may hold a password."""
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("the catalogue's URL must look like postgresql://user@host/database")
    if text.count("@") > 1 or "@" in text.partition("?")[2]:
        raise InputError(
            "the catalogue's URL has a stray @ or ?. Write them as %40 and %3F in a user name or password."
        )
    if set(url.query) - {"password", *URL_OPTIONS}:
        raise InputError(
            f"the catalogue's URL may have only the options {', '.join(URL_OPTIONS)}. Set others by PG* variables."
        )
    password = url.password or url.query.get("password")
    url = url.set(drivername="postgresql+psycopg").difference_update_query(["password"])
    return url.set(password=str(password)) if password else url


def without_secrets(url: sa.URL) -> str:
    plain = sa.URL.create("postgresql", url.username, None, url.host, url.port, url.database, url.query)
    return plain.render_as_string()


def _prepare_sqlite(connection: Any, _: object) -> None:
    connection.isolation_level = None  # transactions are begun above, so that they cover reads and DDL too
    connection.execute("pragma foreign_keys = on")
    connection.execute("pragma trusted_schema = off")
    connection.execute("pragma cache_spill = off")  # a long write then locks readers out only while it commits
