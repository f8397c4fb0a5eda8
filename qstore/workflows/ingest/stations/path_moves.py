"""Putting stored paths on the station epochs that suit them, after a batch has changed epochs or the times of events.

A path keeps its id and its measurements, and a session as of an earlier batch shows it where it was. Both the epoch
that it leaves and the one that it joins get a revision, by which `update` and `impact` notice.
"""

from pathlib import Path

import pyarrow as pa

from qstore.store import schema
from qstore.store.catalogue import Row
from qstore.store.querying.session import Session
from qstore.workflows.ingest.stations.epoch_choice import TIERS, register_candidates
from qstore.workflows.ingest.stations.epochs import KnownEpochs, describe_dates, describe_epoch, full_code, start_of
from qstore.workflows.ingest.stations.identity import ranked_candidates

_EVENT_TIMES = pa.schema({"event_id": pa.int32(), "origin_time": pa.timestamp("us")})
_SOURCE_MOVES = pa.schema({"source_station_id": pa.int32(), "new_source_id": pa.int32()})

# The paths with an end at a station that has changed, or with an event whose time has.
_CONCERNED = """
select path_id, source_station_id, station_id, location, coalesce(new.origin_time, old.origin_time) as origin_time
from raw.paths
left join (select event_id, origin_time from events) old using (event_id)
left join new_event_times new using (event_id)
where station_id in (from changed_ids) or source_station_id in (from changed_ids)
    or (new.origin_time is not null and new.origin_time is distinct from old.origin_time)
"""

_PAIRS = """
select path_id as pair, receiver, origin_time, whole_id as present_whole_id
from concerned join receivers using (station_id, location)
"""

# Each path with the ends that suit it best. It goes to another site only if there is no doubt to which, and between
# two epochs that suit it equally it stays where it is.
_SUITED = f"""
select
    path_id, source_station_id as former_source_station_id, c.station_id as former_station_id,
    coalesce(new_source_id, source_station_id) as source_station_id, best.station_id, best.open
from concerned c
left join source_moves using (source_station_id)
join (
    from (from ({TIERS}) qualify at_site or count(distinct site) filter (not at_site) over (partition by pair) = 1)
    qualify row_number() over (partition by pair order by tier, gap_s, whole_id <> present_whole_id, rank) = 1
) best on best.pair = c.path_id
"""

_MOVES = """
from suited where station_id <> former_station_id or source_station_id <> former_source_station_id order by path_id
"""

_UNMOVED_PATHS = "raw.paths"
_PATHS_AFTER_MOVES = """
select p.* replace (
    coalesce(m.source_station_id, p.source_station_id) as source_station_id,
    coalesce(m.station_id, p.station_id) as station_id
)
from raw.paths p left join moves m using (path_id)
"""

# The measurements on each path that now has the ends of an older one, with the id of the oldest.
_ON_COINCIDING_PATHS = """
with kept as (
    select path_id, station_id, min(path_id) over (partition by event_id, source_station_id, station_id, location) as id
    from {paths} where station_id in (select station_id from moves)
)
select measurement_id, kept.id as path_id, station_id
from raw.measurements join kept using (path_id)
where kept.id <> kept.path_id
order by measurement_id
"""


def move_paths(session: Session, epochs: KnownEpochs, folder: Path) -> str:
    """Add to the batch the moves that its epochs and events call for, and return SQL for the paths as they then are.

    Call it when the batch has been given its events, and before the epochs are saved.
    """
    batch = epochs.batch
    changed_ids = [station_id for code in epochs.changed_codes() for station_id in epochs.ids_ever_with_code(code)]
    new_events = batch.added_rows(schema.event_revisions)
    if not batch.last_path_id or not (changed_ids or new_events):
        return _UNMOVED_PATHS

    session.register("changed_ids", pa.table({"station_id": pa.array(changed_ids, pa.int32())}))
    session.register("new_event_times", pa.Table.from_pylist(new_events, _EVENT_TIMES))
    concerned = session.table(_CONCERNED)
    if not len(concerned):
        return _UNMOVED_PATHS

    session.register("concerned", concerned)
    _register_receivers(session, epochs)
    _register_source_moves(session, epochs, concerned["source_station_id"].drop_null().unique().to_pylist())
    session.register("pairs", session.table(_PAIRS))
    session.register("suited", session.table(_SUITED))
    moves = session.table(_MOVES)
    session.register("moves", moves)

    _note_outcome(session, epochs)
    if len(moves):
        batch.add_table("path_moves", {name: moves[name] for name in moves.column_names}, folder)
        _revise_both_epochs(session, epochs)
    return f"({_PATHS_AFTER_MOVES})"


def join_coinciding_paths(session: Session, epochs: KnownEpochs, stored_paths: str, folder: Path) -> None:
    """Where moves have given two paths the same ends, add to the batch the moves of their measurements onto the older.

    `stored_paths` is what `move_paths` returned.
    """
    if stored_paths == _UNMOVED_PATHS:
        return
    joining = session.table(_ON_COINCIDING_PATHS.format(paths=stored_paths))
    if not len(joining):
        return

    epochs.batch.add_table("measurement_moves", {name: joining[name] for name in ("measurement_id", "path_id")}, folder)
    for code in sorted({full_code(epochs.newest(each)) for each in joining["station_id"].unique().to_pylist()}):
        epochs.batch.note(
            "joined paths",
            f"{code} had measurements of one source on two epochs. They are now on one path, and any that repeat "
            "count twice: `qstore ingest measurements --replace` with the right file supersedes the others",
        )


def _register_receivers(session: Session, epochs: KnownEpochs) -> None:
    """Show each epoch and location code of the concerned paths as a receiver, with the epochs that it could be."""
    ends = session.rows("select distinct station_id, location from concerned order by all")
    receivers = []
    candidates = []
    for index, end in enumerate(ends):
        whole = epochs.whole_of(end["station_id"])
        end |= {"receiver": index, "whole_id": whole["station_id"]}
        receivers.append(whole | {"location": end["location"]})
        found = ranked_candidates(epochs, receivers[-1])
        candidates.append([epoch for epoch in found if epoch["network"] == whole["network"]])

    session.register("receivers", pa.Table.from_pylist(ends))
    register_candidates(session, receivers, candidates)


def _register_source_moves(session: Session, epochs: KnownEpochs, source_ids: list[int]) -> None:
    """Show the successor of each source of station pairs that is no longer in use. With no time, it is the latest."""
    moves = []
    for source_id in source_ids:
        whole = epochs.whole_of(source_id)
        in_use = [epoch for epoch in epochs.in_use(whole) if epoch["location"] == whole["location"]]
        if all(epoch["station_id"] != source_id for epoch in in_use):
            moves.append({"source_station_id": source_id, "new_source_id": max(in_use, key=start_of)["station_id"]})
    session.register("source_moves", pa.Table.from_pylist(moves, _SOURCE_MOVES))


def _revise_both_epochs(session: Session, epochs: KnownEpochs) -> None:
    for end in ("station_id", "source_station_id"):
        for move in session.rows(f"select distinct former_{end}, {end} from moves where former_{end} <> {end}"):
            for station_id in move.values():
                epochs.mark_revised(epochs.newest(station_id))


def _note_outcome(session: Session, epochs: KnownEpochs) -> None:
    """Note the paths that move, and those whose event falls in no epoch of their station."""
    moved = (
        "select station_id, count(*) as paths from moves where station_id <> former_station_id group by 1 order by 1"
    )
    for row in session.rows(moved):
        epochs.batch.note("moved paths", _describe_move(epochs.newest(row["station_id"]), row["paths"]))

    for row in session.rows("select distinct station_id from suited where not open order by 1"):
        epoch = describe_epoch(epochs.whole_of(row["station_id"]))
        epochs.batch.note("epoch", f"{epoch} has measurements of events outside its dates. Is an epoch missing?")


def _describe_move(epoch: Row, path_count: int) -> str:
    paths = "1 stored path moves" if path_count == 1 else f"{path_count:,} stored paths move"
    return f"{paths} to the epoch of {full_code(epoch)} at {epoch['lat']}, {epoch['lon']} {describe_dates(epoch)}"
