"""Removing what interrupted writers and compaction have left behind.

Only what qstore itself could have made is ever removed. Anything else in its folders is reported and left.
"""

import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from pathlib import Path, PurePosixPath

import sqlalchemy as sa
from filelock import FileLock, Timeout

from qstore.errors import InputError, StoreError
from qstore.store import integrity, schema
from qstore.store.archive import CACHE, DATA_FOLDERS, STAGING, Archive
from qstore.store.catalogue import Row
from qstore.store.writing import host_tag, now, remove, transaction

MAX_GRACE_HOURS = 1e6
_PUBLISHED = re.compile(
    r"tables/\w+/((batch-\d+|merged-\d+-[0-9a-f]+)\.parquet|\w+_id=\d+/rows\.parquet)|models/[^/]+@\d.*\.zarr"
)
_STAGED = re.compile(r"([0-9a-f]{8})-[0-9a-f]{16}")


def collect(archive: Archive, grace_hours: float, cache: bool, dry_run: bool) -> Row:
    if not 0 <= grace_hours <= MAX_GRACE_HOURS:
        raise InputError(f"the grace period is {grace_hours:g} hours. Give a number from 0 to {MAX_GRACE_HOURS:,.0f}.")
    sweep = _Sweep(archive, grace_hours, dry_run)
    sweep.data_folders()
    try:
        sweep.staging()
        for path in _entries(archive.root / CACHE) if cache else []:
            sweep.discard(path, "cache")
    except OSError as error:
        raise StoreError(f"cannot remove {error.filename}: {error.strerror}. Check its permissions.") from error
    return {
        "dry_run": dry_run,
        "removed": sweep.removed,
        "bytes": sum(entry["bytes"] for entry in sweep.removed),
        "kept_for_readers": sweep.kept_for_readers,
        "not_recognised": sweep.not_recognised,
    }


class _Sweep:
    def __init__(self, archive: Archive, grace_hours: float, dry_run: bool) -> None:
        self._archive, self._grace, self._dry_run = archive, timedelta(hours=grace_hours), dry_run
        self.removed: list[Row] = []
        self.not_recognised: list[str] = []
        self.kept_for_readers = 0

    def discard(self, path: Path, why: str) -> None:
        self.removed.append({"path": self._relative(path), "bytes": _size(path), "why": why})
        if not self._dry_run:
            remove(path)

    def data_folders(self) -> None:
        """Under the write lock, so that no commit is half done."""
        archive, old = self._archive, schema.superseded_files
        with transaction(archive, "collecting garbage") as writing:
            named = {row["path"] for row in writing.rows(sa.select(schema.files.c.path))}
            since = {row["path"]: row["since"] for row in writing.rows(old.select())}
            parents = {str(parent) for path in named for parent in PurePosixPath(path).parents}
            loose = [path for name in DATA_FOLDERS for path in self._unnamed(archive.root / name, named, parents)]
            # A file that the catalogue has lost track of looks like garbage, and may be the only copy.
            if (loose and not all(archive.path(path).is_file() for path in named)) or (
                any(self._relative(path) not in since for path in loose) and integrity.has_broken_reference(archive)
            ):
                raise StoreError("the store is damaged, so nothing was removed. Run `qstore verify`.")
            expiry = now() - self._grace
            for path in loose:
                if (superseded := since.get(self._relative(path))) is None:
                    self.discard(path, "never committed")
                    if not self._dry_run and "=" in path.parent.name:
                        with suppress(OSError):
                            path.parent.rmdir()
                elif superseded <= expiry:
                    self.discard(path, "compacted")
                else:
                    self.kept_for_readers += 1
            if not self._dry_run:
                writing.connection.execute(old.delete().where(old.c.since <= expiry))

    def staging(self) -> None:
        """A writer locks its folder before making it. Another machine's lock may not show here, so that one waits."""
        for path in _entries(self._archive.root / STAGING):
            found, lock = _STAGED.fullmatch(path.name.removesuffix(".lock")), path.with_suffix(".lock")
            if not found or path.is_symlink():
                self.not_recognised.append(self._relative(path))
                continue
            with suppress(Timeout, FileNotFoundError):  # in use, or its writer has just finished
                expired = time.time() - path.stat().st_mtime >= self._grace.total_seconds()
                if path != lock and (expired or found[1] == host_tag()):
                    with FileLock(lock, timeout=0):
                        self.discard(path, "interrupted work")
                        if not self._dry_run:
                            lock.unlink()
                elif path == lock and time.time() - path.stat().st_mtime > 60 and not path.with_suffix("").exists():
                    self.discard(path, "interrupted work")

    def _unnamed(self, folder: Path, named: set[str], parents: set[str]) -> Iterator[Path]:
        for path in _entries(folder):
            relative = self._relative(path)
            if relative in named:
                continue
            if relative not in parents and _PUBLISHED.fullmatch(relative):
                yield path
            elif path.is_dir() and not path.is_symlink() and (relative in parents or path.suffix != ".zarr"):
                yield from self._unnamed(path, named, parents)
            else:
                self.not_recognised.append(relative)

    def _relative(self, path: Path) -> str:
        return path.relative_to(self._archive.root).as_posix()


def _entries(folder: Path) -> list[Path]:
    return sorted(folder.iterdir()) if folder.is_dir() and not folder.is_symlink() else []


def _size(path: Path) -> int:
    if path.is_symlink() or not path.is_dir():
        return path.lstat().st_size
    return sum(Path(folder, name).lstat().st_size for folder, _, names in os.walk(path) for name in names)
