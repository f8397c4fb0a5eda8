"""A store's folder: finding, creating and opening it."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from qstore.errors import InputError, StoreError
from qstore.outputs import replacing
from qstore.store import schema
from qstore.store.catalogue import SQLITE_FILE, Catalogue, parse_url, without_secrets

MARKER = "qstore.json"
DATA_FOLDERS = ("tables", "models")


@dataclass(frozen=True)
class Archive:
    root: Path
    catalogue: Catalogue

    def path(self, relative: str) -> Path:
        """Where a file of the manifest is. A store may come from anyone, so its entries are not trusted."""
        parts = PurePosixPath(relative).parts
        path = self.root.joinpath(*parts)
        plain = len(parts) > 1 and parts[0] in DATA_FOLDERS and ".." not in parts and not set(relative) & set("\\\0*?[")
        if not plain or os.path.realpath(path) != str(path):
            raise StoreError(f"the manifest entry {relative!r} leads outside the store's own files")
        return path


def locate(path: str | Path | None = None) -> Path:
    """The given folder, else QSTORE_STORE, else the nearest store at or above the working directory."""
    if given := path or os.environ.get("QSTORE_STORE"):
        root = Path(given).expanduser().resolve()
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
    if where == SQLITE_FILE and not (root / SQLITE_FILE).is_file():
        raise StoreError(f"{root / SQLITE_FILE} is missing. Restore it from a backup.")
    return Archive(root, Catalogue(root, None if where == SQLITE_FILE else parse_url(str(where))))


def open_archive(path: str | Path | None = None) -> Archive:
    archive = attach(path)
    found = archive.catalogue.format()
    if found is None:
        raise StoreError(f"the catalogue of {archive.root} is empty. Restore it from a backup.")
    if found > schema.FORMAT:
        raise StoreError(
            f"this store has format {found}, from a newer qstore; this one reads {schema.FORMAT}. Update qstore."
        )
    if found < schema.FORMAT:
        raise StoreError(f"this store has the older format {found}. Run `qstore upgrade`.")
    return archive


def create(path: str | Path, catalogue_url: str | None = None) -> Archive:
    """A new, empty store. The marker file comes last, so an interrupted attempt is no store and can be repeated."""
    from qstore.store.migrate import migrate

    root, url = Path(path).expanduser().resolve(), parse_url(catalogue_url) if catalogue_url else None
    if (root / MARKER).exists():
        raise InputError(f"{path} is already a store")
    try:
        root.mkdir(parents=True, exist_ok=True)
        # `gc` removes whatever the catalogue does not name in these, so they must not hold anything of the user's.
        for folder in (*DATA_FOLDERS, "cache", "staging", SQLITE_FILE):
            if (root / folder).is_dir() and any((root / folder).iterdir()):
                raise InputError(f"{root / folder} already holds files. Choose another folder for the store.")
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}") from error
    catalogue = Catalogue(root, url)
    if catalogue.format() and (url or catalogue.one(schema.batches.select())):
        raise InputError("that catalogue already belongs to a store. Give an empty database or another folder.")
    migrate(catalogue)
    for folder in DATA_FOLDERS:
        with suppress(FileExistsError):
            (root / folder).mkdir()
    with replacing(root / MARKER) as marker:
        marker.write_text(json.dumps({"catalogue": without_secrets(url) if url else SQLITE_FILE}) + "\n", "utf-8")
    return Archive(root, catalogue)
