"""Writes that happen whole or not at all.

Files are made in a private folder under staging/, with no lock held. Under the write lock they are then renamed
into place, and one catalogue transaction makes them exist. Whatever the catalogue does not name is garbage.
"""

import errno
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock

from qstore.errors import StoreError
from qstore.store import schema
from qstore.store.archive import Archive
from qstore.store.catalogue import Row, rows_of
from qstore.store.locking import wait_s, write_lock

STAGING = "staging"
POSTGRES_LOCK_KEY = int.from_bytes(b"qstore")


@dataclass(frozen=True)
class Staged:
    """A finished file or folder, flushed to disk, with the size and SHA-256 of each file in it."""

    path: Path
    digests: dict[str, tuple[int, str]]

    @classmethod
    def seal(cls, path: Path) -> "Staged":
        digests = {}
        for entry in [path, *sorted(path.rglob("*"))] if path.is_dir() else [path]:
            _flush(entry)
            if entry.is_file():
                digests[entry.relative_to(path).as_posix()] = entry.stat().st_size, sha256(entry)
        return cls(path, digests)


def sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


@contextmanager
def staging(archive: Archive) -> Iterator[Path]:
    """A private folder on the store's file system, removed afterwards. Its lock tells `gc` that it is in use."""
    folder = archive.root / STAGING / secrets.token_hex(8)
    with _explaining(archive):
        folder.parent.mkdir(exist_ok=True)
        try:
            with FileLock(folder.with_suffix(".lock")):
                try:
                    folder.mkdir()
                    yield folder
                finally:
                    shutil.rmtree(folder, ignore_errors=True)
        finally:
            folder.with_suffix(".lock").unlink(missing_ok=True)


class Transaction:
    def __init__(self, archive: Archive, connection: sa.Connection) -> None:
        self.archive, self.connection = archive, connection
        self.placed: list[Path] = []

    def rows(self, statement: sa.Executable) -> list[Row]:
        return rows_of(self.connection, statement)

    def next_id(self, column: sa.Column[int], *where: sa.ColumnElement[bool]) -> int:
        return (self.connection.scalar(sa.select(sa.func.max(column)).where(*where)) or 0) + 1

    def insert(self, table: sa.Table, rows: Sequence[Row]) -> None:
        if rows:
            self.connection.execute(table.insert(), rows)

    def publish(self, staged: Staged, relative: str, content: str, **owner: int) -> None:
        """Move a staged file or folder into the store and enter it in the manifest under its owner's id."""
        entries = [
            {"path": (Path(relative) / name).as_posix(), "content": content, "bytes": size, "sha256": digest, **owner}
            for name, (size, digest) in staged.digests.items()
        ]
        self.insert(schema.files, entries)  # first, so that a path that is taken fails before anything is touched
        target = self.archive.path(relative)
        target.parent.mkdir(parents=True, exist_ok=True)
        remove(target)  # left by a writer that died before its commit
        self.placed.append(target)
        staged.path.rename(target)
        for folder in target.relative_to(self.archive.root).parents:
            _flush(self.archive.root / folder)


@contextmanager
def transaction(archive: Archive, doing: str) -> Iterator[Transaction]:
    with _explaining(archive), write_lock(archive.root, doing), archive.catalogue.connect() as connection:
        if not archive.catalogue.is_sqlite:  # some shared file systems keep file locks to one machine
            connection.exec_driver_sql(f"set local lock_timeout = {max(1, int(1000 * wait_s()))}")
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.cast(POSTGRES_LOCK_KEY, sa.BigInteger))))
        writer = Transaction(archive, connection)
        try:
            yield writer
        except BaseException:
            for path in writer.placed:
                remove(path)
            raise
        connection.commit()  # if this is interrupted nobody knows the outcome, so the files must stay


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _explaining(archive: Archive) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        remedy = "Free some space (`qstore gc` may help)" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Check it"
        raise StoreError(
            f"cannot write to {archive.root}: {cause}. Nothing was stored. {remedy} and try again."
        ) from error
