"""Finding or making the path of each pair of source and receiver in a measurement file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from qstore.arrays import Ints
from qstore.store import tables
from qstore.store.catalogue import Row
from qstore.store.session import Session
from qstore.workflows.batch import Batch
from qstore.workflows.event_book import EventBook, Refusal
from qstore.workflows.spool import Spool
from qstore.workflows.station_book import StationBook, code, describe

_EPOCH_COLUMNS = pa.schema(
    {
        "receiver": pa.int64(),
        "rank": pa.int32(),
        "station_id": pa.int32(),
        "site": pa.int32(),
        "location": pa.string(),
        "placed": pa.bool_(),
        "start_time": pa.timestamp("us"),
        "end_time": pa.timestamp("us"),
    }
)

# A path that exists stays that pair's path, so that reading a file again never finds another epoch.
_CHOOSE_EPOCHS = """
with options as (
    select
        pair, pairs.source_id, e.*, known.path_id,
        coalesce(origin_time >= start_time, true) and coalesce(origin_time < end_time, true) as open
    from pairs
    join epochs e using (receiver)
    left join raw.paths known
        on coalesce(known.event_id, -known.source_station_id) = pairs.source_id
        and known.station_id = e.station_id and known.location = e.location
), chosen as (
    select
        *,
        path_id is null and not open and not placed as closed,
        path_id is null and min(if(open, site, null)) over same < max(if(open, site, null)) over same as ambiguous
    from options
    window same as (partition by pair)
    qualify row_number() over (partition by pair order by path_id is null, not open, rank) = 1
)
select
    pair, source_id, station_id, location, closed, coalesce(ambiguous, false) as ambiguous,
    coalesce(path_id, 0) as path_id
from chosen
order by pair
"""


@dataclass(frozen=True)
class PairPaths:
    path_id: Ints  # per pair; 0 where it is refused
    fault: Ints  # per pair, an index into `faults` or -1
    faults: list[Refusal]
    revised: bool  # whether any event or station was made or changed


def find_paths(session: Session, batch: Batch, spool: Spool, folder: Path, replace: bool) -> PairPaths:
    events, stations = EventBook(batch), StationBook(batch)
    receivers = [_station(row, row["network"], row["station"], "station_") for row in spool.receivers]
    senders = [
        _station(row, row["source_network"], row["event"], "event_")
        for row in spool.sources
        if row["source_is_station"]
    ]
    epochs = stations.resolve(receivers + senders, replace)
    from_stations = (_only_site(row, own) for row, own in zip(senders, epochs[len(receivers) :], strict=True))
    from_events = iter(events.resolve([_event(row) for row in spool.sources if not row["source_is_station"]], replace))
    sources = [next(from_stations if row["source_is_station"] else from_events) for row in spool.sources]

    faults: list[Refusal] = []
    fault = np.full(len(spool.pair_source), -1)

    def refuse(which: Ints, reasons: list[Refusal | None]) -> None:
        """Give each pair the reason at its index, if it has none yet."""
        numbers = np.array([-1 if reason is None else len(faults) + i for i, reason in enumerate(reasons)], dtype=int)
        faults.extend(reason or ("", "") for reason in reasons)
        fault[:] = np.where(fault < 0, numbers[which], fault)

    refuse(spool.pair_source, [None if isinstance(source, int) else source for source in sources])
    refuse(spool.pair_receiver, [None if own else _unknown(row) for row, own in zip(receivers, epochs, strict=False)])
    source_id = np.array([source if isinstance(source, int) else 0 for source in sources], np.int32)
    times = pa.array([events.origin_time(key) if key > 0 else None for key in source_id.tolist()], pa.timestamp("us"))
    good = np.flatnonzero(fault < 0)
    pairs = {"pair": good, "receiver": spool.pair_receiver[good], "source_id": source_id[spool.pair_source[good]]}
    session.register("pairs", pa.table(pairs | {"origin_time": times.take(spool.pair_source[good])}))
    options = [
        epoch | {"receiver": i, "rank": rank, "location": row["location"], "placed": row["lat"] is not None}
        for i, row in enumerate(receivers)
        for rank, epoch in enumerate(epochs[i])
    ]
    session.register("epochs", pa.Table.from_pylist(options, _EPOCH_COLUMNS))
    chosen = session.table(_CHOOSE_EPOCHS)
    for column, explain in (("closed", _closed), ("ambiguous", _ambiguous)):
        if flagged := len(pair := good[chosen[column].to_numpy(zero_copy_only=False)]):
            which, index = np.unique(spool.pair_receiver[pair], return_inverse=True)
            numbers = np.zeros(len(fault), int)
            numbers[pair] = 1 + index[:flagged]
            refuse(numbers, [None, *(explain(receivers[i], epochs[i]) for i in which)])

    path_id = np.zeros(len(fault), np.int32)
    path_id[good] = chosen["path_id"].to_numpy()
    _make_paths(batch, chosen.filter((path_id[good] == 0) & (fault[good] < 0)), path_id, folder)
    return PairPaths(path_id, fault, faults, events.save() | stations.save())


def _make_paths(batch: Batch, new: pa.Table, path_id: Ints, folder: Path) -> None:
    if len(new) == 0:
        return
    source, station = new["source_id"].to_numpy(), new["station_id"].to_numpy()
    location = new["location"].combine_chunks().dictionary_encode()
    place = np.unique(
        station.astype(np.int64) * len(location.dictionary) + location.indices.to_numpy(), return_inverse=True
    )[1]
    _, first, index = np.unique(source.astype(np.int64) << 32 | place, return_index=True, return_inverse=True)
    path_id[new["pair"].to_numpy()] = batch.last_path_id + 1 + index
    source = source[first]
    columns = {
        "path_id": batch.last_path_id + 1 + np.arange(len(first)),
        "batch_id": batch.id,
        "event_id": pa.array(source, mask=source < 0),
        "source_station_id": pa.array(-source, mask=source > 0),
        "station_id": station[first],
        "location": new["location"].take(first),
    }
    batch.add_file("paths", tables.stage(folder, "paths", tables.make("paths", columns)))
    batch.last_path_id += len(first)


def _event(row: Row) -> Row:
    names = {
        "name": "event",
        "origin_time": "event_time",
        "lat": "event_lat",
        "lon": "event_lon",
        "depth_km": "event_depth_km",
    }
    return {key: row[column] for key, column in names.items()} | {"magnitude": row["magnitude"], "line": row["line"]}


def _station(row: Row, network: str | None, name: str | None, prefix: str) -> Row:
    place = {"lat": row[prefix + "lat"], "lon": row[prefix + "lon"], "line": row["line"]}
    return {"network": network, "station": name, "location": row.get("location", ""), **place}


def _only_site(row: Row, epochs: list[Row]) -> int | Refusal:
    """The source of a station-pair path has no time to choose an epoch by."""
    if not epochs:
        return _unknown(row)
    return _ambiguous(row, epochs) if any(epoch["site"] for epoch in epochs) else -epochs[0]["station_id"]


def _unknown(row: Row) -> Refusal:
    return (
        "station",
        f"station {code(row)} is not in the store and has no coordinates here. Ingest its station file first.",
    )


def _closed(row: Row, _: list[Row]) -> Refusal:
    return (
        "station",
        f"station {code(row)} has no epoch at the event's time. Ingest that epoch, or give its coordinates.",
    )


def _ambiguous(row: Row, epochs: list[Row]) -> Refusal:
    sites = " or ".join(describe(epoch) for rank, epoch in enumerate(epochs) if epoch["site"] == rank)
    return "station", f"station {code(row)} could be {sites}. Give its network or coordinates, or date its epochs."
