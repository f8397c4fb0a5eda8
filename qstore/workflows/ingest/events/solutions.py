"""Comparing two solutions for an earthquake: whether they may be one event, and which of them to use.

A solution is a row with `name`, `placed_by`, `agency`, `origin_kind`, and the columns in `SOLUTION_COLUMNS` and
`MECHANISM_COLUMNS`. A measurement file may leave any of the values None.
"""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, time

import numpy as np

from qstore.arrays import Floats
from qstore.formats.events.centroids import CMT_NAME
from qstore.store.catalogue import Row
from qstore.workflows.ingest.event_and_station_rows import agree_in, is_listed, separation_km

TIME_AND_EPICENTRE = ("origin_time", "lat", "lon")
SOLUTION_COLUMNS = (*TIME_AND_EPICENTRE, "depth_km", "magnitude")
MECHANISM_COLUMNS = ("m_rr", "m_tt", "m_pp", "m_rt", "m_rp", "m_tp", "half_duration_s")

# Two solutions that agree within these differ only by rounding.
ROUNDING_S = 1.0
ROUNDING_KM = 1.0
ROUNDING_MAGNITUDE = 0.1

# Two agencies' solutions that agree within all three of these may be taken as one earthquake.
SAME_EVENT_S = 16.0
SAME_EVENT_KM = 100.0
SAME_EVENT_MAGNITUDE = 1.0

# Events that stay apart, but lie within both of these, are pointed out to the user as a doublet.
DOUBLET_S = 60.0
DOUBLET_KM = 200.0

# An event list may move the event of a known id this far without being told to replace. A great earthquake's centroid
# lies up to a few minutes and a few hundred kilometres from its hypocentre.
REVISION_S = 600.0
REVISION_KM = 500.0

SECONDS_PER_DAY = 86400


def has_tensor(solution: Row) -> bool:
    return solution["m_rr"] is not None


def is_bare(name: str) -> bool:
    """Return whether a name is one that any list may use for an event of its own: a number, or words such as a place.

    An agency's own ids, such as us7000abcd and C200503011000A, have both letters and digits.
    """
    return not (re.search(r"\d", name) and re.search(r"[^\W\d_]", name))


def is_named_for_time(name: str, origin_time: datetime | None) -> bool:
    """Return whether a name is the one, such as 20050131123000, that an event gets if its file gives it none."""
    return origin_time is not None and name.partition(".")[0] == f"{origin_time:%Y%m%d%H%M%S}"


def agencies_of(solutions: Iterable[Row]) -> set[str]:
    """Return the agencies that any of the solutions state, in capitals."""
    return {solution["agency"].upper() for solution in solutions if solution["agency"]}


def missing_count(solution: Row) -> int:
    """Return how many of time, epicentre, depth and magnitude a solution lacks."""
    return sum(solution[column] is None for column in SOLUTION_COLUMNS)


def measurement_file_rank(solution: Row) -> tuple[int, int]:
    """Return a sort key that puts first the fullest of an event's solutions, and then the least rounded."""
    decimals = sum(len(f"{solution[column]:.9f}".rstrip("0").partition(".")[2]) for column in ("lat", "lon"))
    return missing_count(solution), -decimals


def event_list_rank(solution: Row) -> tuple[bool, bool, int, str]:
    """Return a sort key that puts first the solution to use, of those that came under an event's several names.

    That is an event list's, then one with a moment tensor, then the fullest, and then the first by the letters of its
    name, which tell the agency. The digits of a name say nothing of a solution's worth, and do not enter.
    """
    letters = re.sub(r"[\W\d]", "", solution["name"])
    return not is_listed(solution), not has_tensor(solution), missing_count(solution), letters


def may_be_alias(solution: Row, event: Row, known_solutions: list[Row]) -> bool:
    """Return whether a solution with a new name may be a nearby event, given all that came under the event's names.

    An event list must have given one of the two, and their magnitudes must agree if both are known. An agency does not
    give one earthquake two ids, so they must not have one agency, unless their origins are the very same or neither
    has an id.
    """
    if not (is_listed(solution) or is_listed(event)):
        return False
    if any(_are_cmt_siblings(solution["name"], known["name"]) for known in known_solutions):
        return False

    have_no_ids = all(is_named_for_time(each["name"], each["origin_time"]) for each in (solution, event))
    has_same_origin = any(agree_in(solution, known, TIME_AND_EPICENTRE) for known in known_solutions)
    if agencies_of([solution]) & agencies_of(known_solutions) and not (have_no_ids or has_same_origin):
        return False

    if solution["magnitude"] is None or event["magnitude"] is None:
        return True
    return abs(solution["magnitude"] - event["magnitude"]) <= SAME_EVENT_MAGNITUDE


def is_near_in_time(a: Row, b: Row, limit_s: float) -> bool:
    """Return whether two origin times are within a limit, or within a day if one is only a date, or one is unknown."""
    if a["origin_time"] is None or b["origin_time"] is None:
        return True
    if not (has_time_of_day(a) and has_time_of_day(b)):
        limit_s = SECONDS_PER_DAY
    return abs(a["origin_time"] - b["origin_time"]).total_seconds() <= limit_s


def is_near_in_place(a: Row, b: Row, limit_km: float) -> bool:
    """Return whether two epicentres are within a limit, or the first is unknown."""
    return a["lat"] is None or separation_km(a, b) <= limit_km


def is_near(a: Row, b: Row, limit_s: float, limit_km: float) -> bool:
    return is_near_in_time(a, b, limit_s) and is_near_in_place(a, b, limit_km)


def is_wholly_unlike(a: Row, b: Row) -> bool:
    """Return whether two solutions share neither time nor place, so that one can hardly correct the other."""
    return not is_near_in_time(a, b, REVISION_S) and not is_near_in_place(a, b, REVISION_KM)


def time_limit_s(name: str) -> float:
    """Return how far in time a file that states no agency may put the event of that name from where it is known."""
    return DOUBLET_S if is_bare(name) else REVISION_S


def nearby_events(
    solutions: list[Row], events: Iterable[Row], window_s: float, window_km: float
) -> Iterator[tuple[int, Row]]:
    """Yield (index of a solution, event) for every event within both windows of a solution, other than itself.

    Solutions and events that have no time of day are passed over.
    """
    timed_indices = [index for index, solution in enumerate(solutions) if has_time_of_day(solution)]
    if not timed_indices:
        return
    timed_events = sorted(filter(has_time_of_day, events), key=lambda event: event["origin_time"])

    event_times_s = _origin_times_s(timed_events)
    solution_times_s = _origin_times_s([solutions[index] for index in timed_indices])
    starts = np.searchsorted(event_times_s, solution_times_s - window_s)
    stops = np.searchsorted(event_times_s, solution_times_s + window_s, side="right")

    for index, start, stop in zip(timed_indices, starts.tolist(), stops.tolist(), strict=True):
        for event in timed_events[start:stop]:
            if event is not solutions[index] and separation_km(solutions[index], event) <= window_km:
                yield index, event


def describe_separation(a: Row, b: Row) -> str:
    """Return how far apart two solutions are, for a message, as in "12.3 km and 4.0 s apart"."""
    gaps = []
    if a["lat"] is not None:
        gaps.append(f"{separation_km(a, b):,.1f} km")
    if a["origin_time"] and b["origin_time"]:
        gap_s = abs(a["origin_time"] - b["origin_time"]).total_seconds()
        gaps.append(f"{gap_s:,.1f} s" if gap_s < SECONDS_PER_DAY else f"{gap_s / SECONDS_PER_DAY:,.1f} days")
    return " and ".join(gaps) + " apart"


def describe_origin(solution: Row) -> str:
    """Return where and when a solution is, for a message, as in "10.5, 20 on 2005-03-01"."""
    place = f"{solution['lat']:g}, {solution['lon']:g}"
    return f"{place} on {solution['origin_time']:%Y-%m-%d}" if solution["origin_time"] else place


def _are_cmt_siblings(a: str, b: str) -> bool:
    """Return whether two CMT names differ only in the last letter, which tells apart events of one minute or day."""
    first, second = CMT_NAME.fullmatch(a), CMT_NAME.fullmatch(b)
    return bool(first and second and first["time"] == second["time"] and first["letter"] != second["letter"])


def has_time_of_day(solution: Row) -> bool:
    """Return whether a solution's time can tell it from its aftershocks. Midnight exactly is taken for a bare date."""
    return solution["origin_time"] is not None and solution["origin_time"].time() != time()


def _origin_times_s(solutions: list[Row]) -> Floats:
    return np.array([(solution["origin_time"] - datetime.min).total_seconds() for solution in solutions])
