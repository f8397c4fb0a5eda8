"""Ingesting measurement files, event lists or station lists, or showing how they would be read."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from qstore.errors import InputError
from qstore.formats.events.reader import read_events
from qstore.formats.measurements.reader import MeasurementOptions, open_measurements
from qstore.formats.rows import Chunk, without_repeats
from qstore.formats.stations.reader import read_stations
from qstore.formats.text import reading
from qstore.progress import report_progress
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.workflows.ingest.batch import BatchOrigin, printable_name
from qstore.workflows.ingest.events.lists import notes_on_known_list
from qstore.workflows.ingest.listings import store_listing
from qstore.workflows.ingest.measurements import store_measurements

_LIST_READERS = {"events": read_events, "stations": read_stations}
_REFUSALS_IN_PREVIEW = 5


def ingest(
    archive: Archive,
    kind: str,
    paths: Sequence[Path],
    options: Row,
    replace: bool = False,
    skip_bad: bool = False,
    synthetic: bool = False,
) -> Iterator[Row]:
    """Store each file as a batch and yield its report. An error ends the run, and the files before it stay stored.

    `kind` is measurements, events or stations, and `options` are the keywords of its reader. With `replace`, a file
    overrules what the store has. With `skip_bad`, refused rows are recorded and do not stop the others.
    """
    for index, path in enumerate(paths):
        stamp = _size_and_modification_time(path)
        origin = BatchOrigin.of_file(kind, path, options | {"replace": replace}, synthetic)

        if report := origin.report_if_known(archive, followed_by=paths[index + 1 :]):
            if kind == "events":
                report["notes"] += notes_on_known_list(archive, origin)
            yield report
        elif kind == "measurements":
            opened = open_measurements(path, MeasurementOptions(**options))
            origin = origin.with_files_beside(path, opened.files_beside)
            chunks = _then_check_unchanged(opened.chunks(), path, stamp)
            yield store_measurements(archive, origin, opened.format, chunks, replace, skip_bad)
        else:
            report_progress(f"reading {path.name}")
            listing = _LIST_READERS[kind](path, **options)
            _check_unchanged(path, stamp)
            yield store_listing(archive, origin, listing, replace, skip_bad)


def preview(kind: str, path: Path, options: Row) -> Row:
    """Return a report of how a file would be read: its format, its columns, and the rows that would be refused.

    No store is asked, so events and stations that it lacks are not noticed.
    """
    chunks: Iterable[Chunk]
    if kind == "measurements":
        opened = open_measurements(path, MeasurementOptions(**options))
        file_format = opened.format
        columns = opened.understood
        chunks = opened.chunks()
    else:
        listing = _LIST_READERS[kind](path, **options)
        file_format = listing.format
        columns = listing.understood
        chunks = [listing]

    readable_count = 0
    refused_count = 0
    first_refusals: list[Row] = []
    notes: dict[str, str] = {}
    reading_notes: list[str] = []
    for chunk in chunks:
        readable_count += len(chunk.rows)
        refused_count += len(chunk.refusals)
        first_refusals += chunk.refusals.slice(0, _REFUSALS_IN_PREVIEW - len(first_refusals)).to_pylist()
        notes = chunk.notes | notes  # the first note on a topic stands
        reading_notes = without_repeats(reading_notes, chunk.reading_notes)

    return {
        "file": printable_name(path),
        "format": file_format,
        "rows_readable": readable_count,
        "rows_refused": refused_count,
        "columns": columns,
        "first_refusals": first_refusals,
        "notes": list(notes.values()),
        "reading_notes": reading_notes,
    }


def _size_and_modification_time(path: Path) -> tuple[int, int]:
    with reading(path):
        return path.stat().st_size, path.stat().st_mtime_ns


def _check_unchanged(path: Path, stamp: tuple[int, int]) -> None:
    """Raise an error if the file is no longer the one that was hashed, when it had this size and modification time."""
    if _size_and_modification_time(path) != stamp:
        raise InputError(f"{path} changed while it was read. Ingest it again when it is complete.")


def _then_check_unchanged(chunks: Iterable[Chunk], path: Path, stamp: tuple[int, int]) -> Iterator[Chunk]:
    yield from chunks
    _check_unchanged(path, stamp)
