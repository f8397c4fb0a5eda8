"""The file of a recipe's Earth model: where it is, and whether it is still as a selection or a version found it."""

import hashlib
from pathlib import Path

from qstore.errors import InputError
from qstore.methods.interface import EarthFiles
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.store.names import label
from qstore.store.writing import sha256

EARTH_FOLDER = "earth"
"""The folder within tables/ in which a bundle carries the file of an Earth model that a selection needs."""


def earth_file(archive: Archive, name: str) -> Path | None:
    """Return the file that `reference.earth` names, or None if it is built in. The store's own copy comes first."""
    from qstore.formats.models.earth_models import HAS_OCEAN

    if name.lower() in HAS_OCEAN:
        return None
    path = Path(name)
    carried = archive.root / "tables" / EARTH_FOLDER / path.name
    return carried if len(path.parts) == 1 and carried.is_file() else path.absolute()


def earth_sha256(archive: Archive, name: str) -> str | None:
    """Return the SHA-256 of an Earth model's file as it is now, or None if it is built in or cannot be read."""
    path = earth_file(archive, name)
    try:
        return sha256(path) if path and path.is_file() else None
    except OSError:
        return None


def kernel_files(earth_name: str, kernel_table: str) -> EarthFiles:
    """Return the files from which depth kernels come, with one SHA-256 of them all. It is empty if any is missing."""
    from qstore.formats.models.earth_models import HAS_OCEAN
    from qstore.formats.text import reading

    paths = [] if earth_name.lower() in HAS_OCEAN else [Path(earth_name)]
    if kernel_table:
        paths.append(Path(kernel_table))
    if not paths or not all(path.is_file() for path in paths):
        return EarthFiles(paths, "")

    digest = hashlib.sha256()
    for path in paths:
        with reading(path), path.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return EarthFiles(paths, digest.hexdigest())


def notes_on_earth(archive: Archive, name: str) -> list[str]:
    """Say if there is no such Earth model. That is an error only once a value is needed from it."""
    path = earth_file(archive, name)
    if path is None or path.is_file():
        return []
    return [f"reference.earth is {name}, which is neither built in nor a file, so nothing was read from it"]


def is_earth_edited(archive: Archive, made: Row) -> bool:
    """Say whether the Earth model's file differs from that with which a selection or a version was made."""
    if made["earth_sha256"] is None:
        return False
    return earth_sha256(archive, made["recipe"]["reference"]["earth"]) not in (None, made["earth_sha256"])


def require_earth_unedited(archive: Archive, selection: Row, remedy: str) -> None:
    """Refuse to go on from a selection with another Earth model than the one that it was made with."""
    if is_earth_edited(archive, selection):
        raise InputError(
            f"{selection['recipe']['reference']['earth']} has been edited since the selection {label(selection)} "
            f"took values from it. {remedy}"
        )
