"""Deciding which station epoch a row means, while a batch is written."""

import itertools
from collections import defaultdict
from datetime import datetime

from qstore.earth.sphere import distance_km
from qstore.store import schema
from qstore.store.catalogue import Row
from qstore.workflows.batch import Batch

SAME_SITE_KM = 1.0
"""Lists of one station differ by rounding and by survey. Farther apart than this, it has moved."""
CODES = ("network", "station", "location")
VALUES = ("lat", "lon", "elevation_m", "start_time", "end_time")


class StationBook:
    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._revisions: dict[int, list[Row]] = defaultdict(list)
        self._by_code: dict[str, list[int]] = defaultdict(list)
        self._revised: dict[int, Row] = {}
        table = schema.station_revisions
        for row in batch.writing.rows(table.select().order_by(table.c.batch_id, table.c.station_id)):
            self._enter(row)
        self._known = len(self._revisions)

    def add_catalogue(self, rows: list[Row], replace: bool) -> int:
        """Enter the epochs of a station file. Returns how many were known already."""
        groups: dict[tuple[str, ...], list[Row]] = defaultdict(list)
        for row in rows:
            groups[tuple(row[key] for key in CODES)].append(row | {"placed_by": "catalogue"})
        return sum(self._add_epochs(group, replace) for group in groups.values())

    def resolve(self, rows: list[Row], replace: bool) -> list[list[Row]]:
        """The epochs that each distinct station of a measurement file could be, the likeliest first.

        A station with coordinates that the store lacks is made. Epochs at one place share a `site` number.
        """
        places: dict[str, set[tuple[float, float]]] = defaultdict(set)
        for row in rows:
            row["station"] = row["station"] or f"@{row['lat']},{row['lon']}"
            if row["lat"] is not None:
                places[row["station"]].add((row["lat"], row["lon"]))
        for row in sorted((row for row in rows if row["lat"] is not None), key=_precedence):
            self._place(row, correcting=replace and len(places[row["station"]]) == 1)
        return [self._ranked(row) for row in rows]

    def save(self) -> bool:
        """Hand what changed to the batch, and say whether anything did."""
        self._batch.add_rows(schema.stations, [row for key, row in self._revised.items() if key > self._known])
        self._batch.add_rows(schema.station_revisions, list(self._revised.values()))
        return bool(self._revised)

    def _add_epochs(self, rows: list[Row], replace: bool) -> int:
        """The rows of one network, station and location."""
        first = rows[0]
        listed = [
            old
            for old in self._current(first["station"])
            if old["placed_by"] == "catalogue" and _same(old, first, CODES)
        ]
        implied = [
            old
            for old in self._current(first["station"])
            if old["placed_by"] != "catalogue" and old["network"] in ("", first["network"])
        ]
        new = []
        for row in {tuple(row[key] for key in VALUES): row for row in reversed(rows)}.values():
            twins = [old for old in listed if any(_same(row, r, VALUES) for r in self._history(old, replace))]
            listed = [old for old in listed if old not in twins]
            new += [] if twins else [row]
        for row in sorted(new, key=lambda row: row["line"]):
            # An epoch that starts when a known one does corrects it; a listing also takes over an implied station.
            rivals = [other for other in new if other["start_time"] == row["start_time"]]
            same_start = [old for old in listed if old["start_time"] == row["start_time"]]
            revised = (
                same_start if len(same_start) == len(rivals) == 1 else [old for old in implied if self._near(old, row)]
            )
            if not revised and len(implied) == len(rows) == len(self._current(row["station"])) == 1:
                revised = implied
            implied = [old for old in implied if old not in revised[:1]]
            if revised and _km(revised[0], row) > 0:
                self._batch.note("revision", f"{describe(row)} is revised: it was {_km(revised[0], row):,.3f} km away")
            self._revise(revised[0]["station_id"] if revised else len(self._revisions) + 1, row)
        epochs = [
            old
            for old in self._current(first["station"])
            if old["placed_by"] == "catalogue" and _same(old, first, CODES)
        ]
        for a, b in itertools.combinations(epochs, 2):
            if {a["station_id"], b["station_id"]} & self._revised.keys() and _overlap(a, b) and _km(a, b) > 0:
                self._batch.note(
                    "overlap", f"{describe(a)} overlaps in time with {describe(b)}, {_km(a, b):,.3f} km away"
                )
        return len(rows) - len(new)

    def _place(self, row: Row, correcting: bool) -> None:
        named = self._named(row)
        near = [old for old in named if self._near(old, row)]
        made = (
            dict.fromkeys(VALUES) | row | {"network": row["network"] or "", "location": "", "placed_by": "measurements"}
        )
        if correcting and len(named) == 1 and named[0]["placed_by"] != "catalogue" and _km(named[0], row) > 0:
            self._batch.note("revision", f"{describe(made)} is revised: it was {_km(named[0], row):,.3f} km away")
            self._revise(
                named[0]["station_id"],
                made | {"network": made["network"] or named[0]["network"], "placed_by": "correction"},
            )
        elif not near:
            if named:
                self._batch.note(
                    "position",
                    f"{describe(made)} is a second site, {_km(named[0], row):,.1f} km from {describe(named[0])}",
                )
            self._revise(len(self._revisions) + 1, made)
        elif len(near) == 1 and near[0]["placed_by"] == "measurements":
            # Of several nearby positions the least is used, in whatever order they came.
            best = min(near[0], made, key=_precedence) | {"network": near[0]["network"] or made["network"]}
            if not _same(best, near[0], ("network", "lat", "lon")):
                self._revise(near[0]["station_id"], best)

    def _ranked(self, row: Row) -> list[Row]:
        named = self._named(row)
        epochs = named if row["lat"] is None else [old for old in named if self._near(old, row)]
        for keys in ({"location": row["location"]}, {"location": ""}):
            if preferred := [old for old in epochs if old["location"] == keys["location"]]:
                epochs = preferred
                break
        epochs.sort(
            key=lambda old: (
                0 if row["lat"] is None else _km(old, row),
                datetime.max - (old["start_time"] or datetime.min),
                *_precedence(old),
            )
        )
        sites = [
            next(
                i
                for i, site in enumerate(epochs)
                if site["network"] == old["network"] and _km(site, old) <= SAME_SITE_KM
            )
            for old in epochs
        ]
        return [old | {"site": site if row["lat"] is None else 0} for old, site in zip(epochs, sites, strict=True)]

    def _named(self, row: Row) -> list[Row]:
        """A row with no network may mean any; one with a network may mean a station that has none yet."""
        same_code = self._current(row["station"])
        if not row["network"]:
            return same_code
        exact = [old for old in same_code if old["network"] == row["network"]]
        return exact or [old for old in same_code if not old["network"]]

    def _near(self, station: Row, row: Row) -> bool:
        return any(_km(old, row) <= SAME_SITE_KM for old in self._revisions[station["station_id"]])

    def _history(self, station: Row, newest_only: bool) -> list[Row]:
        history = [old for old in self._revisions[station["station_id"]] if old["placed_by"] == "catalogue"]
        return history[-1:] if newest_only else history

    def _current(self, code: str) -> list[Row]:
        return [self._revisions[station_id][-1] for station_id in self._by_code[code]]

    def _revise(self, station_id: int, row: Row) -> None:
        self._revised[station_id] = row | {"station_id": station_id}
        self._enter(self._revised[station_id])

    def _enter(self, row: Row) -> None:
        if row["station_id"] not in self._revisions:
            self._by_code[row["station"]].append(row["station_id"])
        self._revisions[row["station_id"]].append(row)


def code(row: Row) -> str:
    return ".".join(part for part in (row["network"], row["station"], row.get("location")) if part)


def describe(row: Row) -> str:
    """Enough to find the row in its file."""
    batch = f"batch {row['batch_id']} " if "batch_id" in row else ""
    return f"{code(row)} at {row['lat']}, {row['lon']} ({batch}line {row['line']})"


def _precedence(row: Row) -> tuple[float, float, float]:
    return row["lat"], row["lon"], row.get("elevation_m") or 0.0


def _overlap(a: Row, b: Row) -> bool:
    return max(row["start_time"] or datetime.min for row in (a, b)) < min(
        row["end_time"] or datetime.max for row in (a, b)
    )


def _same(a: Row, b: Row, keys: tuple[str, ...]) -> bool:
    return all(a[key] == b[key] for key in keys)


def _km(a: Row, b: Row) -> float:
    return distance_km(a["lat"], a["lon"], b["lat"], b["lon"])
