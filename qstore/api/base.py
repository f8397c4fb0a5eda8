"""What the groups of verbs share."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from qstore.store.archive import Archive

File = str | PathLike[str]
Files = File | Iterable[File]
Report = dict[str, Any]


class Verbs:
    _archive: Archive


def paths_of(files: Files) -> list[Path]:
    """A folder stands for the files in it and below it, in order of name, without the hidden ones."""
    paths = []
    for path in map(Path, [files] if isinstance(files, str | PathLike) else files):
        inside = (
            entry
            for entry in sorted(path.rglob("*"))
            if not any(part[0] in ".~" for part in entry.relative_to(path).parts)
        )
        paths += [entry for entry in inside if entry.is_file()] if path.is_dir() else [path]
    return paths
