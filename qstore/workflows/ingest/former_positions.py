"""Pointing out stored events and stations that a measurement file may have moved without being able to say so.

One that has no name is known by its position, so a corrected position makes a second, and its measurements then count
twice. Only the user can tell that from a neighbour. The note gives the command that withdraws the old measurements.
"""

from collections.abc import Collection

import numpy as np
import pyarrow as pa

from qstore.earth.sphere import unit_vectors
from qstore.store import schema
from qstore.store.catalogue import Row
from qstore.store.querying.session import Session
from qstore.workflows.ingest.batch import Batch
from qstore.workflows.ingest.event_and_station_rows import is_named_for_position, name_from_position, separation_km
from qstore.workflows.ingest.events.solutions import (
    DOUBLET_KM,
    DOUBLET_S,
    ROUNDING_S,
    SAME_EVENT_KM,
    has_time_of_day,
    nearby_events,
)
from qstore.workflows.ingest.staged_measurements import StagedMeasurements
from qstore.workflows.ingest.stations.epochs import SAME_SITE_KM

_IDS_PER_NOTE = 100

# The stored ends of paths that have no name, each with the file that first had it. Their ids are those of `sources`.
_UNNAMED = """
select source_id, name, origin_time, lat, lon, file_name
from sources
join (select event_id as source_id, batch_id from raw.events union all select -station_id, batch_id from raw.stations)
    first using (source_id)
join raw.batches b on b.batch_id = first.batch_id
where name like '@%' or name like '%.@%'
order by abs(source_id)
"""

# The ends of the paths of `suspects`, if they have live measurements of a kind that the file has too.
_MEASURED_ALIKE = """
with measured as (
    select distinct unnest([coalesce(event_id, -source_station_id), -station_id]) as source_id, period_s, wave, quantity
    from raw.measurements anti join raw.retractions using (measurement_id) join raw.paths using (path_id)
    where coalesce(event_id, -source_station_id) in (from suspects) or -station_id in (from suspects)
)
select distinct source_id from measured semi join kinds using (period_s, wave, quantity)
"""


def note_former_positions(
    session: Session, batch: Batch, staged: StagedMeasurements, event_names: Collection[str]
) -> None:
    """Note the unnamed events and stations that the file lacks, if it brings new ones that may be they.

    `event_names` are all the names of the file's events. Call it once the batch has been given its events and stations.
    """
    new_events = _new_and_unnamed(batch.added_rows(schema.event_revisions), "name")
    new_stations = _new_and_unnamed(batch.added_rows(schema.station_revisions), "station")
    if not batch.last_measurement_id or not (new_events or new_stations):
        return

    in_file = {*event_names, *_names_of_unnamed_stations(staged)}
    absent = [row for row in session.rows(_UNNAMED) if row["name"][row["name"].index("@") :] not in in_file]
    events = _successors([row for row in absent if row["source_id"] > 0], new_events, SAME_EVENT_KM, batch)
    stations = _successors([row for row in absent if row["source_id"] < 0], new_stations, SAME_SITE_KM, batch)
    if not (events or stations):
        return

    measured_ids = _measured_alike(session, staged, [old["source_id"] for old, _ in events + stations])
    for noun, pairs in (("event", events), ("station", stations)):
        pairs = [(old, new) for old, new in pairs if old["source_id"] in measured_ids]
        for first in range(0, len(pairs), _IDS_PER_NOTE):
            batch.note(f"former {noun}", _describe(noun, pairs[first : first + _IDS_PER_NOTE]))


def _new_and_unnamed(revisions: list[Row], name_column: str) -> list[Row]:
    """Return the revisions that have no name of their own, with the keys `name` and `origin_time`."""
    return [
        row | {"name": row[name_column], "origin_time": row.get("origin_time")}
        for row in revisions
        if is_named_for_position(row[name_column])
    ]


def _names_of_unnamed_stations(staged: StagedMeasurements) -> set[str]:
    positions = {(row["station_lat"], row["station_lon"]) for row in staged.receivers if not row["station"]}
    positions |= {(row["event_lat"], row["event_lon"]) for row in staged.sources if row["source_is_station"]}
    return {name_from_position({"lat": lat, "lon": lon}) for lat, lon in positions if lat is not None}


def _successors(absent: list[Row], new: list[Row], limit_km: float, batch: Batch) -> list[tuple[Row, Row]]:
    """Return each stored end that a new one may have replaced, together with that one.

    With two times, they are within a doublet's limits, or at the same instant anywhere. Without, the new one is the
    nearest, and within `limit_km`. If the stored one came from a file of this name, the nearest counts at any distance.
    """
    if not (absent and new):
        return []
    from scipy.spatial import KDTree

    def as_vectors(rows: list[Row]) -> np.ndarray:
        return unit_vectors(*np.array([(row["lat"], row["lon"]) for row in rows]).T)

    successor_by_index = dict(nearby_events(absent, new, ROUNDING_S, np.inf))
    successor_by_index |= nearby_events(absent, new, DOUBLET_S, DOUBLET_KM)

    _, nearest_indices = KDTree(as_vectors(new)).query(as_vectors(absent))
    for index, (old, nearest_index) in enumerate(zip(absent, nearest_indices.tolist(), strict=True)):
        nearest = new[nearest_index]
        is_timeless = not (has_time_of_day(old) and has_time_of_day(nearest))
        if old["file_name"] == batch.origin.name or (is_timeless and separation_km(old, nearest) <= limit_km):
            successor_by_index.setdefault(index, nearest)
    return [(absent[index], successor) for index, successor in sorted(successor_by_index.items())]


def _measured_alike(session: Session, staged: StagedMeasurements, source_ids: list[int]) -> set[int]:
    """Return those of the ids that have live measurements with a period, wave and quantity that the file has too."""
    columns = pa.schema({"period_s": pa.float64(), "wave": pa.string(), "quantity": pa.string()})
    kinds = [
        rows.select(columns.names).cast(columns).group_by(columns.names).aggregate([]) for _, rows, _ in staged.chunks()
    ]
    session.register("kinds", pa.concat_tables(kinds))
    session.register("suspects", pa.table({"source_id": source_ids}))
    return set(session.table(_MEASURED_ALIKE)[0].to_pylist())


def _describe(noun: str, pairs: list[tuple[Row, Row]]) -> str:
    """Word the note. It is stored, so it quotes a whole command and reads the same whoever made the batch."""
    ids = ", ".join(str(abs(old["source_id"])) for old, _ in pairs)
    condition = f"event_id in ({ids})" if noun == "event" else f"station_id in ({ids}) or -source_id in ({ids})"
    old, new = pairs[0]
    others = f", and likewise {len(pairs) - 1:,} more" if len(pairs) > 1 else ""
    return (
        f"{noun} {old['name']} is not in this file, which has a new one {separation_km(old, new):,.1f} km away, "
        f"{new['name']}{others}. Without names they are kept apart. If this is a correction, withdraw the old "
        f'measurements: `qstore retract --where "{condition}" --reason relocated`'
    )
