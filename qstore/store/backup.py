"""A consistent copy of a store that may be in use.

The catalogue is copied as of one moment. The files that it then named never change, so they follow with no lock held.
"""

import hashlib
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import sqlalchemy as sa

from qstore.errors import InputError, StoreError
from qstore.progress import track
from qstore.store import schema
from qstore.store.archive import (
    DATA_FOLDERS,
    MARKER,
    OWN_FOLDERS,
    PENDING_MARKER,
    Archive,
    flush,
    folder_named,
    marker_text,
    settle_marker,
)
from qstore.store.catalogue import SQLITE_FILE, Catalogue, Row, format_of
from qstore.store.migrate import migrate
from qstore.store.writing import remove


def backup(archive: Archive, destination: Path) -> Row:
    """The copy is a store of its own, with a SQLite catalogue. Its marker comes last, so half a copy is no store."""
    root = folder_named(destination)
    if any(root.is_relative_to(archive.root / name) for name in OWN_FOLDERS):
        raise InputError(f"{destination} is among the store's own files. Choose a folder outside it.")
    try:
        existed = root.exists()
        if existed and (not root.is_dir() or any(root.iterdir())):
            raise InputError(f"{destination} is not empty. Remove it, or name a new folder.")
        root.mkdir(parents=True, exist_ok=True)
        (root / DATA_FOLDERS[0]).mkdir()  # of two backups that race for the folder, one stops here
        try:
            files = _fill(archive, Archive(root, Catalogue(root / SQLITE_FILE)))
        except BaseException:
            with suppress(OSError):
                for name in (MARKER, PENDING_MARKER, SQLITE_FILE, f"{SQLITE_FILE}-journal", *DATA_FOLDERS):
                    remove(root / name)
                if not existed:
                    root.rmdir()
            raise
    except OSError as error:
        raise StoreError(f"cannot back up to {destination}: {error.strerror}. Choose another place.") from error
    return {"backup": str(root), "files": len(files), "bytes": sum(entry["bytes"] for entry in files)}


def copy_catalogue(catalogue: Catalogue, path: Path) -> None:
    """A catalogue of this or any older format, as of one moment, into a new SQLite file."""
    with catalogue.connect() as source:
        if catalogue.is_sqlite:
            try:
                with closing(sqlite3.connect(path)) as target:
                    format_of(source)  # waits, for a bounded time, for the read lock that the copy then keeps
                    source.connection.driver_connection.backup(target)  # type: ignore[union-attr]
            except sqlite3.Error as error:
                raise StoreError(f"cannot copy the catalogue to {path}: {error}") from None
        else:
            _copy_rows(source.execution_options(isolation_level="REPEATABLE READ"), Catalogue(path))
    flush(path)


def _copy_rows(source: sa.Connection, copy: Catalogue) -> None:
    migrate(copy, str(format_of(source)))
    with copy.connect() as target:
        found = sa.MetaData()
        found.reflect(target, only=lambda name, _: name != "alembic_version")
        target.exec_driver_sql("pragma defer_foreign_keys = on")
        for table in found.sorted_tables:
            for rows in source.execute(table.select()).mappings().partitions(10_000):
                target.execute(table.insert(), [dict(row) for row in rows])
        target.commit()


def _fill(archive: Archive, copy: Archive) -> list[Row]:
    copy_catalogue(archive.catalogue, copy.root / SQLITE_FILE)
    files = copy.catalogue.rows(schema.files.select())
    for name in DATA_FOLDERS:
        (copy.root / name).mkdir(exist_ok=True)
    for entry in track(files, "copying files"):
        _copy_file(archive.path(entry["path"]), copy.path(entry["path"]), entry)
    for folder in {copy.root / parent for entry in files for parent in Path(entry["path"]).parents}:
        flush(folder)
    (copy.root / PENDING_MARKER).write_text(marker_text(None), "utf-8")
    settle_marker(copy.root)
    return files


def _copy_file(source: Path, target: Path, entry: Row) -> None:
    digest = hashlib.sha256()
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_file():
        with source.open("rb") as reading, target.open("wb") as writing:
            while block := reading.read(2**20):
                digest.update(block)
                writing.write(block)
    if digest.hexdigest() != entry["sha256"]:
        raise StoreError(f"{entry['path']} is missing or damaged, so no backup was made. Run `qstore verify`.")
    flush(target)
