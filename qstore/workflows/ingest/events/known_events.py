"""The store's events with their names and solutions, held in memory while a batch adds to them.

A new name is another agency's name for a known event, an alias, if an event list gave one of the two and each is the
other's only candidate within the limits in `solutions`. Closer calls are noted, and left as two events.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from datetime import datetime

import sqlalchemy as sa

from qstore.store import schema
from qstore.store.catalogue import Row
from qstore.workflows.ingest.batch import Batch
from qstore.workflows.ingest.event_and_station_rows import BY_LIST, BY_MEASUREMENTS, agree_in
from qstore.workflows.ingest.events.solutions import (
    DOUBLET_KM,
    DOUBLET_S,
    MECHANISM_COLUMNS,
    SAME_EVENT_KM,
    SAME_EVENT_S,
    agencies_of,
    describe_separation,
    has_tensor,
    may_be_alias,
    nearby_events,
)


class KnownEvents:
    """The store's events, together with what a batch has added so far. Every list runs from oldest to newest."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        read = batch.writing.rows
        revisions = read(schema.event_revisions.select().order_by(schema.event_revisions.c.batch_id))
        aliases = read(schema.event_aliases.select())

        batches = schema.batches.c
        event_lists = read(sa.select(batches.batch_id, batches.options).where(batches.kind == "events"))
        self._replacing_batch_ids = {row["batch_id"] for row in event_lists if row["options"].get("replace")}

        self._in_use = {revision["event_id"]: revision for revision in revisions}
        self._solutions_by_name: dict[str, list[Row]] = {}
        self._names_by_id: dict[int, list[str]] = defaultdict(list)
        self._qualified_names: dict[str, list[str]] = defaultdict(list)  # such as ISC:1234, under 1234
        for solution in _whole_solutions(aliases, revisions, {row["batch_id"] for row in event_lists}):
            self._enter(solution)

        self._last_stored_id = max(self._in_use, default=0)  # ids have gaps in a bundle of kept data
        self._absent_count = self._last_stored_id - len(self._in_use)
        self._new_revisions: dict[int, Row] = {}  # by event id: a batch stores one revision of an event
        self._new_aliases: dict[str, Row] = {}  # by name

    def has_name(self, name: str) -> bool:
        return name in self._solutions_by_name

    def solutions_named(self, name: str) -> list[Row]:
        """Return the solutions that came under a name, which are none if it is new."""
        return self._solutions_by_name.get(name, [])

    def solutions_of(self, event_id: int) -> list[Row]:
        """Return the solutions that came under any of an event's names."""
        return [solution for name in self._names_by_id[event_id] for solution in self._solutions_by_name[name]]

    def names_of(self, event_id: int) -> list[str]:
        """Return an event's names, in the order in which it got them."""
        return list(self._names_by_id[event_id])

    def names_meant_by(self, name: str) -> list[str]:
        """Return the known names that a file may mean by one: 1234 may be ISC:1234, and the reverse."""
        if self.has_name(name):
            return [name, *self._qualified_names.get(name, [])]
        agency, _, bare_name = name.partition(":")
        return [bare_name] if agency in agencies_of(self.solutions_named(bare_name)) else []

    def in_use(self, event_id: int) -> Row:
        """Return an event's solution in use."""
        return self._in_use[event_id]

    def event_named(self, name: str) -> Row:
        """Return the solution in use of the event that has a known name."""
        return self._in_use[self._solutions_by_name[name][-1]["event_id"]]

    def origin_time(self, event_id: int) -> datetime | None:
        """Return the origin time of the solution in use."""
        return self._in_use[event_id]["origin_time"]

    def was_chosen_by_user(self, solution: Row) -> bool:
        """Return whether a stored solution came with an event list that was told to replace."""
        return solution.get("batch_id") in self._replacing_batch_ids

    def has_changed(self, name: str) -> bool:
        """Return whether this batch has entered a solution under the name."""
        return name in self._new_aliases

    def new_event_id(self) -> int:
        """Return the id of the next event, which exists once a solution is put in use for it."""
        return len(self._in_use) + self._absent_count + 1

    def add_new_names(self, rows: list[Row], named_in_file: Collection[str]) -> list[Row]:
        """Enter each row's name as an alias of a known event or as a new event, and return the aliases' rows."""

        def may_be_same(row: Row, event: Row) -> bool:
            return may_be_alias(row, event, self.solutions_of(event["event_id"]))

        matches = self.only_candidates(rows, named_in_file, SAME_EVENT_S, SAME_EVENT_KM, may_be_same)
        for index, row in enumerate(rows):
            if index in matches:
                self.record(matches[index]["event_id"], row)
            else:
                self.use(self.new_event_id(), row)
        return [rows[index] for index in matches]

    def only_candidates(
        self,
        rows: list[Row],
        named_in_file: Collection[str],
        window_s: float,
        window_km: float,
        may_be_same: Callable[[Row, Row], bool],
    ) -> dict[int, Row]:
        """Return, by the index of a row, the nearby event that it may be, if each is the other's only candidate.

        An event that the same file has under a known name is no candidate, for a file does not list one event twice.
        """
        excluded_ids = {self.event_named(name)["event_id"] for name in named_in_file}
        candidates = [
            (index, event)
            for index, event in nearby_events(rows, self._in_use.values(), window_s, window_km)
            if event["event_id"] not in excluded_ids and may_be_same(rows[index], event)
        ]

        candidates_per_row = Counter(index for index, _ in candidates)
        candidates_per_event = Counter(event["event_id"] for _, event in candidates)
        return {
            index: event
            for index, event in candidates
            if candidates_per_row[index] == 1 and candidates_per_event[event["event_id"]] == 1
        }

    def note_alias(self, row: Row, event: Row) -> None:
        """Tell the user that a row's name now means an event, given as it was before, and which solution is used."""
        self.batch.note(
            "alias",
            f"{row['name']} and {event['name']} are taken as one event: {describe_separation(row, event)}. "
            f"The solution of {self.in_use(event['event_id'])['name']} is used. `qstore ingest events --replace` "
            "chooses with a list of one, and parts them with a list of both",
        )

    def record(self, event_id: int, row: Row) -> None:
        """Record that the row's name means this event, with the solution that came under that name."""
        alias = row | {"event_id": event_id, "batch_id": self.batch.id}
        self._new_aliases[row["name"]] = alias
        self._enter(alias)

    def use(self, event_id: int, row: Row, tensor_from: Row | None = None) -> None:
        """Record a solution and put it in use. Without a moment tensor, it takes any that `tensor_from` has."""
        self.record(event_id, row)
        revision = row | {"event_id": event_id, "batch_id": self.batch.id}
        if tensor_from and has_tensor(tensor_from) and not has_tensor(row):
            revision |= {column: tensor_from[column] for column in MECHANISM_COLUMNS if row[column] is None}
        self._new_revisions[event_id] = revision
        self._in_use[event_id] = revision

    def save(self) -> bool:
        """Hand the new events, revisions and names to the batch, and return whether there are any."""
        new_events = [row for event_id, row in self._new_revisions.items() if event_id > self._last_stored_id]
        for index, other in nearby_events(new_events, self._in_use.values(), DOUBLET_S, DOUBLET_KM):
            event = new_events[index]
            if other["event_id"] < event["event_id"]:  # so that two new events are noted once
                names = f"{event['name']} and {other['name']}"
                self.batch.note("doublet", f"{names} are kept as two events: {describe_separation(event, other)}")

        self.batch.add_rows(schema.events, new_events)
        self.batch.add_rows(schema.event_revisions, list(self._new_revisions.values()))
        self.batch.add_rows(schema.event_aliases, list(self._new_aliases.values()))
        return bool(self._new_revisions or self._new_aliases)

    def _enter(self, solution: Row) -> None:
        """Add a solution to those of its name, and the name to those of the solution's event."""
        name, event_id = solution["name"], solution["event_id"]
        earlier = self._solutions_by_name.setdefault(name, [])
        if not earlier:
            self._names_by_id[event_id].append(name)
            agency, _, bare_name = name.partition(":")
            if bare_name and agency in agencies_of([solution]):
                self._qualified_names[bare_name].append(name)
        elif earlier[-1]["event_id"] != event_id:
            self._names_by_id[earlier[-1]["event_id"]].remove(name)
            self._names_by_id[event_id].append(name)
        earlier.append(solution)


def _whole_solutions(aliases: list[Row], revisions: list[Row], event_list_batch_ids: set[int]) -> Iterator[Row]:
    """Yield the solutions that came under each name, in order of batch.

    Format 0001 kept little more than a position with a name. The rest is in the revision that the same batch made, if
    it made one, less any moment tensor that the event then had from another name.
    """
    by_batch_and_name = {(alias["batch_id"], alias["name"]): alias for alias in aliases}
    previous_by_id: dict[int, Row] = {}
    for revision in revisions:
        previous = previous_by_id.get(revision["event_id"])
        previous_by_id[revision["event_id"]] = revision

        key = revision["batch_id"], revision["name"]
        if key not in by_batch_and_name or by_batch_and_name[key]["placed_by"] is None:
            is_inherited = previous is not None and agree_in(revision, previous, MECHANISM_COLUMNS)
            by_batch_and_name[key] = revision | dict.fromkeys(MECHANISM_COLUMNS) if is_inherited else revision

    for (batch_id, _), solution in sorted(by_batch_and_name.items(), key=lambda item: item[0]):
        if solution["placed_by"] is None:
            solution["placed_by"] = BY_LIST if batch_id in event_list_batch_ids else BY_MEASUREMENTS
        yield solution
