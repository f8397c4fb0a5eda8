"""Bringing a store of an older format up to this one."""

from pathlib import Path

from qstore.store import schema
from qstore.store.archive import attach, flush, known_format
from qstore.store.backup import copy_catalogue
from qstore.store.catalogue import Row
from qstore.store.locking import write_lock
from qstore.store.migrate import migrate
from qstore.store.writing import now, staging


def upgrade(path: Path | None) -> Row:
    """The catalogue is copied first, and then migrated in one transaction."""
    archive, copy = attach(path), None
    if (found := known_format(archive.catalogue.format())) != schema.FORMAT:
        with staging(archive) as folder, write_lock(archive.root, "upgrading"):
            copy = archive.root / f"catalogue-format-{found}-{now():%Y%m%dT%H%M%S}.sqlite"
            copy_catalogue(archive.catalogue, folder / copy.name)
            (folder / copy.name).replace(copy)
            flush(archive.root)
            migrate(archive.catalogue, schema.FORMAT)
    return {"store": str(archive.root), "was": found, "format": schema.FORMAT, "catalogue_backup": copy and str(copy)}
