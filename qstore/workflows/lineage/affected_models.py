"""Naming, in a batch's report, the model versions that were made with the stations that it has corrected."""

from collections.abc import Iterable, Iterator

import sqlalchemy as sa

from qstore.store import schema
from qstore.store.archive import Archive
from qstore.store.catalogue import Row

# The kinds of note by which a batch says that it has changed more than the dates or the elevation of an epoch.
_CORRECTIONS = {"response", "revision", "moved paths"}
_NAMED_VERSIONS = 10


def naming_affected_models(archive: Archive, reports: Iterable[Row]) -> Iterator[Row]:
    """Yield the reports of batches, each with a last note on those versions if there are any."""
    for report in reports:
        if report["batch_id"] is not None and (note := _note_on_models(archive, report["batch_id"])):
            report["notes"].append(note)
        yield report


def _note_on_models(archive: Archive, batch_id: int) -> str | None:
    notes, batches = schema.batch_notes, schema.batches
    is_about_stations = sa.or_(batches.c.kind == "stations", notes.c.kind.in_(["response", "moved paths"]))
    about_stations = notes.select().join(batches).where(batches.c.batch_id == batch_id, is_about_stations)
    kinds = {note["kind"] for note in archive.catalogue.rows(about_stations)}
    if not kinds & _CORRECTIONS:
        return None

    from qstore.workflows.lineage.impact import impact

    versions = impact(archive, None, None, batch_id)["model"].to_pylist()
    if not versions:
        return None

    named = ", ".join(versions[-_NAMED_VERSIONS:])
    if len(versions) > _NAMED_VERSIONS:
        named += f" and {len(versions) - _NAMED_VERSIONS:,} older versions"
    note = f"{named} used these stations as they were before. `qstore update` takes the new epochs and positions"
    if "response" in kinds:
        note += ", but amplitudes that were corrected with an old response must be measured again"
    return note
