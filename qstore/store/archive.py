"""A store's folder: finding, creating and opening it."""

import errno
import json
import os
from dataclasses import dataclass
from pathlib import Path

import sqlalchemy as sa

from qstore.errors import InputError, StoreError
from qstore.store import schema
from qstore.store.catalogue import SQLITE_FILE, Catalogue, parse_url, without_secrets

MARKER, PENDING_MARKER = "qstore.json", "qstore.json.partial"
DATA_FOLDERS, CACHE, STAGING = ("tables", "models"), "cache", "staging"
OWN_FOLDERS = (*DATA_FOLDERS, CACHE, STAGING)
_FORBIDDEN = frozenset("\\\0:*?[")


@dataclass(frozen=True)
class Archive:
    root: Path
    catalogue: Catalogue

    def path(self, relative: str) -> Path:
        """Where a file of the manifest is. A store may come from anyone, so its entries are not trusted."""
        return Path(self.path_text(relative))

    def path_text(self, relative: str) -> str:
        """The same without pathlib, whose cost shows over thousands of entries."""
        path, parts = str(self.root), str(relative).split("/")
        plain = len(parts) > 1 and parts[0] in DATA_FOLDERS and _FORBIDDEN.isdisjoint(relative)
        for part in parts:
            path += os.sep + part
            if not plain or part in ("", ".", "..") or os.path.islink(path):  # noqa: PTH114
                raise StoreError(f"the manifest entry {relative!r} leads outside the store's own files")
        return path


def folder_named(path: str | Path) -> Path:
    """The absolute path of a folder that is, or will be, a store."""
    if str(path).lower().startswith(("postgresql:", "postgres:", "postgresql+")):  # not quoted: it may hold a password
        raise InputError("a store is a folder, not a URL. A database is named once: `qstore init DIR --catalogue URL`.")
    try:
        root = Path(path).expanduser().resolve()
        str(root).encode("utf-8")
    except (OSError, RuntimeError, ValueError):
        raise InputError(f"{str(path)!a} cannot be a store's path. Use a folder whose name is valid text.") from None
    return root


def locate(path: str | Path | None = None) -> Path:
    """The given folder, else QSTORE_STORE, else the nearest store at or above the working directory."""
    if given := path or os.environ.get("QSTORE_STORE"):
        root = folder_named(given)
        if not (root / MARKER).is_file():
            raise StoreError(f"{given} is not a store. Create one with `qstore init {given}`.")
        return root
    for folder in (Path.cwd().resolve(), *Path.cwd().resolve().parents):
        if (folder / MARKER).is_file():
            return folder
    raise StoreError("no store at or above this folder. Give --store DIR, set QSTORE_STORE, or run `qstore init DIR`.")


def attach(path: str | Path | None = None) -> Archive:
    """The store, whatever its format."""
    root = locate(path)
    try:
        where = json.loads((root / MARKER).read_text("utf-8"))["catalogue"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StoreError(f"{root / MARKER} cannot be read ({error}). Restore it from a backup.") from error
    if where != SQLITE_FILE:
        return Archive(root, Catalogue(parse_url(str(where))))
    if (root / SQLITE_FILE).is_symlink():
        raise StoreError(f"{root / SQLITE_FILE} is a link, which leads outside the store. Put the file itself there.")
    if not (root / SQLITE_FILE).is_file():
        raise StoreError(f"{root / SQLITE_FILE} is missing. Restore it from a backup.")
    return Archive(root, Catalogue(root / SQLITE_FILE))


def open_archive(path: str | Path | None = None) -> Archive:
    archive = attach(path)
    require_current(archive.catalogue.format())
    return archive


def known_format(found: str | None) -> str:
    """The format of a catalogue, if it is this qstore's or an older one."""
    if found is None:
        raise StoreError("the store's catalogue is empty. Restore it from a backup.")
    if found > schema.FORMAT or not found.isdecimal():
        raise StoreError(
            f"this store has format {found!r}, from a newer qstore; this one reads {schema.FORMAT!r}. Update qstore."
        )
    return found


def require_current(found: str | None) -> None:
    if known_format(found) != schema.FORMAT:
        raise StoreError(f"this store has the older format {found!r}. Run `qstore upgrade`.")


def create(path: str | Path, catalogue_url: str | None = None) -> Archive:
    """A new, empty store. The marker file comes last, so an interrupted attempt is no store and can be repeated."""
    from qstore.store.migrate import migrate

    root, url = folder_named(path), parse_url(catalogue_url) if catalogue_url else None
    pending, marker = root / PENDING_MARKER, marker_text(url)
    try:
        if (root / MARKER).exists():
            raise InputError(f"{path} is already a store")
        for name in OWN_FOLDERS:
            if (root / name).is_symlink() or ((root / name).exists() and any((root / name).iterdir())):
                raise InputError(f"{root / name} already holds files. Choose another folder for the store.")
        catalogue = Catalogue(url or root / SQLITE_FILE)
        resuming = pending.is_file() and pending.read_bytes() == marker.encode()
        taken = catalogue.format() if url else (root / SQLITE_FILE).exists()
        if taken and (not resuming or (catalogue.format() and catalogue.one(schema.batches.select()))):
            raise InputError("that catalogue already belongs to a store. Give an empty database or another folder.")
        for name in DATA_FOLDERS:
            (root / name).mkdir(parents=True, exist_ok=True)
        if not resuming:
            pending.write_bytes(marker.encode())
        migrate(catalogue, schema.FORMAT)
        settle_marker(root)
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}") from error
    return Archive(root, catalogue)


def marker_text(url: sa.URL | None) -> str:
    return json.dumps({"catalogue": without_secrets(url) if url else SQLITE_FILE}) + "\n"


def settle_marker(root: Path) -> None:
    """The step that makes a folder a store."""
    flush(root / PENDING_MARKER)
    (root / PENDING_MARKER).replace(root / MARKER)
    flush(root)


def flush(path: Path) -> None:
    """Have a file's bytes, or a folder's entries, reach the disk."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if not (error.errno == errno.EINVAL and path.is_dir()):  # some network file systems cannot flush a folder
            raise
    finally:
        os.close(descriptor)
