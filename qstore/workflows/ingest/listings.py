"""Storing the rows of an event list or a station list as one batch."""

import pyarrow as pa

from qstore.formats.rows import Listing
from qstore.formats.stations.reader import StationList
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.store.compaction import batch_transaction
from qstore.store.querying.session import open_session
from qstore.store.writing import staging
from qstore.workflows.ingest.batch import Batch, BatchOrigin, first_refusal_error, refusal_table
from qstore.workflows.ingest.events.known_events import KnownEvents
from qstore.workflows.ingest.events.lists import add_event_list
from qstore.workflows.ingest.events.parting import move_measurements
from qstore.workflows.ingest.stations.epochs import KnownEpochs
from qstore.workflows.ingest.stations.lists import add_station_list
from qstore.workflows.ingest.stations.path_moves import move_paths


def store_listing(archive: Archive, origin: BatchOrigin, listing: Listing, replace: bool, skip_bad: bool) -> Row:
    """Store a list of events or of stations, as `origin.kind` says, and return the batch's report."""
    if len(listing.refusals) and not skip_bad:
        raise first_refusal_error(origin, listing.refusals)

    with (
        staging(archive) as folder,
        batch_transaction(archive, f"ingesting {origin.name}") as writing,
        open_session(archive) as session,
    ):
        batch = Batch(writing, origin, listing.format)
        batch.reading_notes = listing.reading_notes
        for topic, message in listing.notes.items():
            batch.note(topic, message)

        if isinstance(listing, StationList):
            known_count, refusals, changed = add_station_list(session, batch, listing, folder, replace)
        else:
            events = KnownEvents(batch)
            known_count, refusals, partings = add_event_list(events, listing.rows.to_pylist(), replace)
            if partings:
                move_measurements(session, events, partings, folder)
            changed = events.save()

            # An event's new time may fall in another epoch of a station.
            epochs = KnownEpochs(batch)
            move_paths(session, epochs, folder)
            epochs.save()

        batch.refuse(pa.concat_tables([listing.refusals, refusal_table(refusals)]), folder, skip_bad)
        batch.counts |= {"rows_known": known_count, "rows_stored": len(listing.rows) - known_count - len(refusals)}
        return batch.finish(changed)
