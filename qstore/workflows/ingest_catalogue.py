"""Ingesting files of events and of stations."""

from pathlib import Path
from typing import Any

import pyarrow as pa

from qstore.formats.events import read_events
from qstore.formats.stations import read_stations
from qstore.progress import report
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.store.writing import staging, transaction
from qstore.workflows.batch import Batch, Source, first_refusal, refusal_table
from qstore.workflows.event_book import EventBook
from qstore.workflows.station_book import StationBook

READERS = {"events": read_events, "stations": read_stations}


def ingest_catalogue(
    archive: Archive, kind: str, path: Path, reading: dict[str, Any], replace: bool, skip_bad: bool
) -> Row:
    source = Source.of_file(kind, path, reading | {"replace": replace})
    if seen := source.seen(archive):
        return seen
    report(f"reading {path.name}")
    chunk = READERS[kind](path, **reading)
    if len(chunk.refusals) and not skip_bad:
        raise first_refusal(source, chunk.refusals)
    rows = chunk.rows.to_pylist()
    with staging(archive) as folder, transaction(archive, f"ingesting {path.name}") as writing:
        batch = Batch(writing, source, reading.get("format"))
        book = EventBook(batch) if kind == "events" else StationBook(batch)
        known, refusals = (
            book.add_catalogue(rows, replace)
            if isinstance(book, EventBook)
            else (book.add_catalogue(rows, replace), [])
        )
        batch.refuse(pa.concat_tables([chunk.refusals, refusal_table(refusals)]), folder, skip_bad)
        batch.counts |= {"rows_known": known, "rows_stored": len(rows) - known - len(refusals)}
        return batch.finish(book.save())


def preview(kind: str, path: Path, reading: dict[str, Any]) -> Row:
    """How a file would be read: the counts, and what its first row became."""
    chunk = READERS[kind](path, **reading)
    first: Row = next(iter(chunk.rows.drop_columns("line").slice(0, 1).to_pylist()), {})
    return {
        "file": str(path),
        "format": reading.get("format"),
        "rows_readable": len(chunk.rows),
        "rows_refused": len(chunk.refusals),
        "columns": [{"read_as": name, "first_value": value} for name, value in first.items() if value is not None],
        "first_refusals": chunk.refusals.slice(0, 5).to_pylist(),
    }
