"""Finding or making the events at which the measurements of a file start.

An event keeps the position that it has, unless the file's is the same one more fully given, or the user says to
replace. Where the two differ, the user is told which stays.
"""

from qstore.store.catalogue import Row
from qstore.workflows.ingest.batch import RefusalCause
from qstore.workflows.ingest.event_and_station_rows import (
    BY_CORRECTION,
    BY_MEASUREMENTS,
    agree_in,
    is_listed,
    is_named_for_position,
    name_from_position,
)
from qstore.workflows.ingest.events.known_events import KnownEvents
from qstore.workflows.ingest.events.solutions import (
    DOUBLET_KM,
    MECHANISM_COLUMNS,
    ROUNDING_KM,
    ROUNDING_MAGNITUDE,
    ROUNDING_S,
    SOLUTION_COLUMNS,
    agencies_of,
    describe_origin,
    describe_separation,
    is_near,
    is_near_in_place,
    is_near_in_time,
    is_wholly_unlike,
    measurement_file_rank,
    time_limit_s,
)


def identify_events(events: KnownEvents, rows: list[Row], replace: bool) -> list[int | RefusalCause]:
    """Return the event id of each distinct event of a measurement file, or the cause for refusing its rows.

    Events that the store lacks are made. The rows are changed in place, so that each has the store's name for it.
    """
    for row in rows:
        row |= dict.fromkeys((*MECHANISM_COLUMNS, "agency", "origin_kind"))
        row["placed_by"] = BY_MEASUREMENTS
        row["name"] = row["name"] or _name_from_solution(row)
    doubts = [_settle_name(events, row) for row in rows]

    best_by_name: dict[str, Row] = {}
    with_coordinates = [row for row, doubt in zip(rows, doubts, strict=True) if row["lat"] is not None and not doubt]
    for row in sorted(with_coordinates, key=lambda row: (measurement_file_rank(row), row["line"])):
        best_by_name.setdefault(row["name"], row)

    known_names = {row["name"] for row in rows if events.has_name(row["name"])}
    with_new_names = [row for row in best_by_name.values() if row["name"] not in known_names]
    for row in best_by_name.values():
        if row["name"] in known_names:
            _update(events, row, replace)
    if replace:
        _move_unnamed_events(events, with_new_names, known_names)
        with_new_names = [row for row in with_new_names if not events.has_name(row["name"])]
    for row in events.add_new_names(with_new_names, known_names):
        events.note_alias(row, events.event_named(row["name"]))

    outcomes = [doubt or _id_or_refusal(events, row) for row, doubt in zip(rows, doubts, strict=True)]
    _note_other_solutions(events, [row for row, found in zip(rows, outcomes, strict=True) if isinstance(found, int)])
    return outcomes


def _settle_name(events: KnownEvents, row: Row) -> RefusalCause | None:
    """Give a row the name of the event that it means, or return why that is in doubt, if agencies share its number."""
    candidates = events.names_meant_by(row["name"])
    fitting = [name for name in candidates if len(candidates) == 1 or _fits(events, row, name)]
    if len(fitting) == 1:
        row["name"] = fitting[0]
    if len(fitting) == 1 or not candidates:
        return None

    choices = []
    for name in candidates:
        agency = min(agencies_of(events.solutions_named(name)), default="")
        spelling = f"{agency}:{name}" if agency and name == row["name"] else name
        choices.append(f"{spelling} at {describe_origin(events.event_named(name))}")
    problem = f"event {row['name']} could be {' or '.join(choices)}."
    return RefusalCause("event", f"{problem} Write one of these names, or give its time or coordinates.")


def _fits(events: KnownEvents, row: Row, name: str) -> bool:
    """Return whether a row could describe the event of a known name, as any file has had it.

    The limits are wide, since a file may give the hypocentre for a centroid.
    """
    known_solutions = events.solutions_of(events.event_named(name)["event_id"])
    timed = [known for known in known_solutions if known["origin_time"]] or known_solutions
    fits_in_time = any(is_near_in_time(row, known, time_limit_s(name)) for known in timed)
    return fits_in_time and any(is_near_in_place(row, known, DOUBLET_KM) for known in known_solutions)


def _update(events: KnownEvents, row: Row, replace: bool) -> None:
    """Enter the coordinates that a measurement file gives for a known name. They never overrule an event list."""
    event = events.event_named(row["name"])
    if is_listed(event):
        return

    completed = row | {column: event[column] for column in SOLUTION_COLUMNS if row[column] is None}
    if agree_in(completed, event, SOLUTION_COLUMNS):
        return

    if replace and not is_wholly_unlike(row, event):
        events.batch.note("revision", f"event {row['name']} is revised: {describe_separation(completed, event)}")
        events.use(event["event_id"], completed | {"placed_by": BY_CORRECTION})
    elif event["placed_by"] == BY_MEASUREMENTS and not _differences(row, event):
        if measurement_file_rank(row) < measurement_file_rank(event):
            events.use(event["event_id"], completed)
    elif event["placed_by"] == BY_MEASUREMENTS and _fits(events, row, row["name"]):
        lacking = {column: row[column] for column in SOLUTION_COLUMNS if event[column] is None}
        if any(value is not None for value in lacking.values()):
            events.use(event["event_id"], event | lacking | {"line": row["line"]})


def _move_unnamed_events(events: KnownEvents, with_new_names: list[Row], named_in_file: set[str]) -> None:
    """Put each row without a name in use for the nearby unnamed event of the very same time, which the file lacks."""
    unnamed = [row for row in with_new_names if is_named_for_position(row["name"])]

    def is_unnamed(_row: Row, event: Row) -> bool:
        return is_named_for_position(event["name"]) and not is_listed(event)

    for index, event in events.only_candidates(unnamed, named_in_file, 0, DOUBLET_KM, is_unnamed).items():
        row = unnamed[index]
        events.batch.note("revision", f"event {event['name']} is revised: {describe_separation(row, event)}")
        lacking = {column: event[column] for column in SOLUTION_COLUMNS if row[column] is None}
        events.use(event["event_id"], row | lacking | {"placed_by": BY_CORRECTION})


def _id_or_refusal(events: KnownEvents, row: Row) -> int | RefusalCause:
    """Return the id of the event that a measurement file names, unless it is unknown or is not where they say."""
    name = row["name"]
    if not events.has_name(name):
        cause = f"event {name} is not in the store and has no coordinates here. Ingest its event file first."
        return RefusalCause("event", cause)

    event = events.event_named(name)
    if not _fits(events, row, name):
        cause = (
            f"event {name} is known at {describe_origin(event)}: {describe_separation(row, event)}. Give another "
            "event another name, or ingest the corrected solution with `qstore ingest events --replace`."
        )
        return RefusalCause("event", cause)
    return event["event_id"]


def _note_other_solutions(events: KnownEvents, rows: list[Row]) -> None:
    """Say, once for each name, where the file's solution is not the one in use, and how to make it so."""
    noted = set()
    for row in rows:
        name = row["name"]
        event = events.event_named(name)
        differences = _differences(row, event)
        # The note that made an alias has said already that its solution is not in use.
        is_said = name in noted or not _differences(row, events.solutions_named(name)[-1])
        if is_said or not differences:
            continue

        noted.add(name)
        if is_listed(event):
            used = f"its event file's is used, at {describe_origin(event)}"
            remedy = "`qstore ingest events --replace`"
        else:
            used = f"that of batch {event['batch_id']} is used, at {describe_origin(event)}"
            remedy = "an event file, or `qstore ingest measurements --replace`,"
        message = f"event {name} has another solution here ({', '.join(differences)}), and {used}: {remedy} changes it"
        events.batch.note("position", message)


def _differences(row: Row, event: Row) -> list[str]:
    """Return a phrase for each way in which a file's solution differs from an event's by more than rounding."""
    phrases = []
    if not is_near(row, event, ROUNDING_S, ROUNDING_KM):
        phrases.append(describe_separation(row, event))
    for column, rounding in (("depth_km", ROUNDING_KM), ("magnitude", ROUNDING_MAGNITUDE)):
        if row[column] is not None and event[column] is not None and abs(row[column] - event[column]) > rounding:
            phrases.append(f"{column} {row[column]:g} for {event[column]:g}")
    return phrases


def _name_from_solution(row: Row) -> str:
    """Return a name for an event that its file does not name: its position, and its time if it has one."""
    if row["origin_time"]:
        return f"{name_from_position(row)} {row['origin_time'].isoformat()}"
    return name_from_position(row)
