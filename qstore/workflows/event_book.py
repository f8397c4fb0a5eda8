"""Deciding which event a row means, while a batch is written.

A name that the store knows is that event. A new name is another agency's name for a known event if each is the
other's only candidate within the window below; closer calls are noted and left as two events.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from qstore.earth.sphere import distance_km
from qstore.store import schema
from qstore.store.catalogue import Row
from qstore.workflows.batch import Batch

SAME_S, SAME_KM, SAME_MAGNITUDE = 16.0, 100.0, 1.0
DOUBTFUL_S, DOUBTFUL_KM = 60.0, 200.0
NOTED_KM = 1.0
SOLUTION = ("origin_time", "lat", "lon", "depth_km", "magnitude")
DETAILS = ("m_rr", "m_tt", "m_pp", "m_rt", "m_rp", "m_tp", "half_duration_s")
Refusal = tuple[str, str]  # column, cause


class EventBook:
    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._revisions: dict[int, list[Row]] = defaultdict(list)
        self._names: dict[str, list[Row]] = defaultdict(list)
        for table, index, key in (
            (schema.event_revisions, self._revisions, "event_id"),
            (schema.event_aliases, self._names, "name"),
        ):
            for row in batch.writing.rows(table.select().order_by(table.c.batch_id)):
                index[row[key]].append(row)
        self._known = len(self._revisions)
        self._revised: dict[int, Row] = {}
        self._named: dict[str, Row] = {}

    def add_catalogue(self, rows: list[Row], replace: bool) -> tuple[int, list[tuple[int, str, str]]]:
        """Enter the rows of an event file. Returns how many were known already, and the refusals."""
        known, refusals, new = 0, [], []
        first: dict[str, Row] = {}
        for row in rows:
            row["placed_by"] = "catalogue"
            earlier = first.setdefault(row["name"], row)
            if earlier is not row and not _same(earlier, row, SOLUTION + DETAILS):
                cause = f"event {row['name']} is on line {earlier['line']} too, with another solution. Keep one."
                refusals.append((row["line"], "name", cause))
            elif earlier is not row:
                known += 1
            elif row["name"] in self._names:
                known += not self._relist(row, replace)
            else:
                new.append(row)
        listed = {self._names[name][-1]["event_id"] for name in first if name in self._names}
        for row, event_id in zip(new, self._match(new, listed, catalogued_only=False), strict=True):
            current = self._revisions[event_id][-1] if event_id else None
            event_id = self._name(event_id or len(self._revisions) + 1, row)
            gains_tensor = current and current["m_rr"] is None and row["m_rr"] is not None
            if current is None or replace or gains_tensor or current["placed_by"] != "catalogue":
                self._revise(event_id, row)
            if current:
                self._batch.note("alias", f"{row['name']} is taken to be {current['name']}: {_apart(row, current)}")
        return known, refusals

    def resolve(self, rows: list[Row], replace: bool) -> list[int | Refusal]:
        """The event of each distinct source of a measurement file. Those that the store lacks are made."""
        for row in rows:
            when = f" {row['origin_time'].isoformat()}" if row["origin_time"] else ""
            row["name"] = row["name"] or f"@{row['lat']},{row['lon']}{when}"
            row["placed_by"] = "measurements"
        placed = sorted((row for row in rows if row["lat"] is not None), key=_precedence, reverse=True)
        new = list({row["name"]: row for row in placed if row["name"] not in self._names}.values())[::-1]
        listed = {self._names[row["name"]][-1]["event_id"] for row in rows if row["name"] in self._names}
        for row, event_id in zip(new, self._match(new, listed, catalogued_only=True), strict=True):
            if event_id:
                self._name(event_id, row)
            else:
                self._revise(self._name(len(self._revisions) + 1, row), row)
        return [self._identify(row, replace) for row in rows]

    def save(self) -> bool:
        """Hand what changed to the batch, and say whether anything did."""
        new = [
            row for event_id, row in self._revised.items() if event_id > self._known and row["placed_by"] == "catalogue"
        ]
        for i, other in self._neighbours(new, DOUBTFUL_S, DOUBTFUL_KM):
            if other["event_id"] < new[i]["event_id"]:
                self._batch.note(
                    "doublet", f"{new[i]['name']} and {other['name']} are kept apart: {_apart(new[i], other)}"
                )
        self._batch.add_rows(schema.events, [row for event_id, row in self._revised.items() if event_id > self._known])
        self._batch.add_rows(schema.event_revisions, list(self._revised.values()))
        self._batch.add_rows(schema.event_aliases, list(self._named.values()))
        return bool(self._revised or self._named)

    def origin_time(self, event_id: int) -> object:
        return self._revisions[event_id][-1]["origin_time"]

    def _relist(self, row: Row, replace: bool) -> bool:
        """A known name comes again in an event file. True if that changes anything."""
        event_id = self._names[row["name"]][-1]["event_id"]
        history = self._revisions[event_id]
        current = history[-1]
        if current["placed_by"] == "catalogue":
            # A plain list of events does not take away the tensor of the same solution.
            keys = SOLUTION + (DETAILS if row["m_rr"] is not None else ())
            earlier = [old for old in history if old["placed_by"] == "catalogue"]
            if any(_same(row, old, keys) for old in (earlier[-1:] if replace else earlier)):
                return False
            if row["name"] != current["name"] and not replace:
                changed = not any(_same(row, old, SOLUTION) for old in self._names[row["name"]])
                return changed and bool(self._name(event_id, row))
            if row["m_rr"] is None:
                row = row | {key: current[key] for key in DETAILS}
        if not _same(row, current, SOLUTION[:3]):
            self._batch.note("revision", f"event {row['name']} is revised: {_apart(row, current)}")
        self._revise(self._name(event_id, row), row)
        return True

    def _identify(self, row: Row, replace: bool) -> int | Refusal:
        if row["name"] not in self._names:
            return (
                "event",
                f"event {row['name']} is not in the store and has no coordinates here. Ingest its event file first.",
            )
        event_id = self._names[row["name"]][-1]["event_id"]
        current = self._revisions[event_id][-1]
        if row["lat"] is None or _same(row, current, SOLUTION):
            return event_id
        if replace and current["placed_by"] != "catalogue" and event_id not in self._revised:
            self._batch.note("revision", f"event {row['name']} is revised: {_apart(row, current)}")
            self._revise(event_id, row | {"placed_by": "correction"})
            return event_id
        if not any(_could_be(row, old) for old in self._revisions[event_id] + self._names[row["name"]]):
            return "event", (
                f"event {row['name']} is known at {current['lat']:g}, {current['lon']:g}: {_apart(row, current)}. "
                "Give another event another name, or ingest an event file with the corrected solution."
            )
        if _km(row, current) > NOTED_KM:
            self._batch.note(
                "position", f"event {row['name']} has more than one position, and one is used: {_apart(row, current)}"
            )
        if current["placed_by"] == "measurements" and _precedence(row) < _precedence(current):
            self._revise(event_id, row)
        return event_id

    def _match(self, rows: list[Row], taken: set[int], catalogued_only: bool) -> list[int | None]:
        pairs = [
            (i, event["event_id"])
            for i, event in self._neighbours(rows, SAME_S, SAME_KM)
            if event["event_id"] not in taken and _may_merge(rows[i], event, catalogued_only)
        ]
        per_row, per_event = (np.bincount([pair[side] for pair in pairs]) for side in (0, 1))
        matches = {i: event_id for i, event_id in pairs if per_row[i] == 1 and per_event[event_id] == 1}
        return [matches.get(i) for i in range(len(rows))]

    def _neighbours(self, rows: list[Row], window_s: float, window_km: float) -> Iterator[tuple[int, Row]]:
        if not rows:
            return
        events = [history[-1] for history in self._revisions.values() if history[-1]["origin_time"]]
        events.sort(key=lambda event: event["origin_time"])
        times = np.array([event["origin_time"] for event in events], "datetime64[us]")
        own, window = (
            np.array([row["origin_time"] for row in rows], "datetime64[us]"),
            np.timedelta64(int(window_s), "s"),
        )
        first, last = np.searchsorted(times, own - window), np.searchsorted(times, own + window, side="right")
        for i in np.flatnonzero(last > first).tolist():
            for event in events[first[i] : last[i]]:
                if event is not rows[i] and _km(rows[i], event) <= window_km:
                    yield i, event

    def _name(self, event_id: int, row: Row) -> int:
        self._named[row["name"]] = row | {"event_id": event_id}
        self._names[row["name"]].append(self._named[row["name"]])
        return event_id

    def _revise(self, event_id: int, row: Row) -> None:
        self._revised[event_id] = dict.fromkeys((*DETAILS, "agency")) | row | {"event_id": event_id}
        self._revisions[event_id].append(self._revised[event_id])


def _precedence(row: Row) -> tuple[object, ...]:
    """Of the solutions that measurement files give, the fullest and then the least is used, whichever came first."""
    return *(row[key] is None for key in SOLUTION), *(row[key] or 0 for key in SOLUTION)


def _may_merge(row: Row, event: Row, catalogued_only: bool) -> bool:
    if catalogued_only and event["placed_by"] != "catalogue":
        return False
    if row.get("agency") and row["agency"] == event["agency"]:
        return False
    return (
        None in (row["magnitude"], event["magnitude"]) or abs(row["magnitude"] - event["magnitude"]) <= SAME_MAGNITUDE
    )


def _could_be(row: Row, other: Row) -> bool:
    """A file may give the hypocentre for a centroid, or only the date."""
    times = row["origin_time"], other["origin_time"]
    return (None in times or abs(times[0] - times[1]) <= timedelta(days=1)) and _km(row, other) <= DOUBTFUL_KM


def _same(a: Row, b: Row, keys: tuple[str, ...]) -> bool:
    return all(a[key] == b[key] for key in keys)


def _km(a: Row, b: Row) -> float:
    return distance_km(a["lat"], a["lon"], b["lat"], b["lon"])


def _apart(a: Row, b: Row) -> str:
    times = a["origin_time"], b["origin_time"]
    return (
        f"{_km(a, b):,.1f} km"
        + ("" if None in times else f" and {abs(times[0] - times[1]).total_seconds():,.1f} s")
        + " apart"
    )
