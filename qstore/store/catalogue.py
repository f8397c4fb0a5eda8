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
Row = dict[str, Any]


class Catalogue:
    """Opens a connection for each use, so that an idle notebook holds no lock and a process may fork."""

    def __init__(self, root: Path, url: sa.URL | None = None) -> None:
        self.url = url or sa.URL.create("sqlite", database=str(root / SQLITE_FILE))
        self.is_sqlite = url is None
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
            cause = " ".join(str(error.orig).split())
            cause = cause.replace(self.url.password, "***") if self.url.password else cause
            raise StoreError(f"the catalogue failed: {cause}") from None

    def rows(self, statement: sa.Executable) -> list[Row]:
        with self.connect() as connection:
            return rows_of(connection, statement)

    def one(self, statement: sa.Select[Any]) -> Row | None:
        return next(iter(self.rows(statement.limit(1))), None)

    def format(self) -> str | None:
        """The migration that the catalogue is at, or None if it is empty."""
        with self.connect() as connection:
            if not sa.inspect(connection).has_table("alembic_version"):
                return None
            return connection.scalar(sa.text("select version_num from alembic_version"))


def rows_of(connection: sa.Connection, statement: sa.Executable) -> list[Row]:
    result = connection.execute(statement)
    names = [str(name) for name in result.keys()]  # noqa: SIM118
    return [dict(zip(names, row, strict=True)) for row in result]


def parse_url(text: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("the catalogue's URL must look like postgresql://user@host/database")
    password = url.password or url.query.get("password")
    url = url.set(drivername="postgresql+psycopg").difference_update_query(["password"])
    return url.set(password=str(password)) if password else url


def without_secrets(url: sa.URL) -> str:
    query = {key: value for key, value in url.query.items() if "password" not in key}
    return sa.URL.create("postgresql", url.username, None, url.host, url.port, url.database, query).render_as_string()


def _prepare_sqlite(connection: Any, _: object) -> None:
    connection.isolation_level = None  # transactions are begun above, so that they cover reads and DDL too
    connection.execute("pragma foreign_keys = on")
    connection.execute("pragma trusted_schema = off")
    connection.execute("pragma cache_spill = off")  # a long write then locks readers out only while it commits
