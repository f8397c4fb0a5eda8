"""Dividing a station epoch where its response changes, so that each part has a receiver term of its own.

The parts follow from the epoch and the responses alone, and so do not depend on which lists came, or in what order.
Where a station has unlike sensors at several location codes, each location has parts too.
"""

import itertools
from collections.abc import Collection
from datetime import datetime

from qstore.formats.rows import grouped_by
from qstore.formats.stations.responses import is_same_response
from qstore.store.catalogue import Row
from qstore.workflows.ingest.event_and_station_rows import agree_in, separation_km
from qstore.workflows.ingest.stations.epochs import (
    SAME_SITE_KM,
    KnownEpochs,
    end_of,
    full_code,
    may_share_network,
    overlap_in_time,
    start_of,
    within,
)
from qstore.workflows.ingest.stations.responses import KnownResponses

_PART_COLUMNS = ("network", "placed_by", "lat", "lon", "elevation_m", "end_time")

Sensors = dict[tuple[str, str], Row]
"""The responses that hold at one time, by location code and channel code."""


def add_responses(epochs: KnownEpochs, rows: list[Row], replace: bool) -> list[Row]:
    """Enter responses, divide the epochs that they or the batch have changed, and return the responses that are new."""
    responses = KnownResponses(epochs.batch, epochs.changed_codes() | {row["station"] for row in rows})
    responses.merge(rows, replace)
    divide_epochs(epochs, responses, epochs.changed_codes() | {row["station"] for row in responses.added})
    _mark_corrected_epochs(epochs, responses.corrected)
    return responses.added


def divide_epochs(epochs: KnownEpochs, responses: KnownResponses, station_codes: Collection[str]) -> None:
    """Give each epoch with one of these station codes the parts that the responses call for, and no others."""
    for station in sorted(station_codes):
        wholes = epochs.with_station_code(station)
        for whole in wholes:
            channels = responses.of_station(_network_of(whole, wholes), station)
            channels = [within(channel, whole) for channel in channels if overlap_in_time(channel, whole)]
            listed_locations = {
                other["location"]
                for other in wholes
                if other["network"] == whole["network"] and overlap_in_time(other, whole)
            }
            parts = _parts(whole, channels, listed_locations)
            _set_parts(epochs, whole, parts if len(parts) > 1 else [])


def _mark_corrected_epochs(epochs: KnownEpochs, corrections: list[Row]) -> None:
    """Revise the epochs in which a response is corrected, by which `impact` finds the models that used them."""
    for correction in corrections:
        for whole in epochs.with_station_code(correction["station"]):
            for epoch in epochs.in_use(whole):
                has_its_location = epoch["location"] in ("", correction["location"])
                if has_its_location and may_share_network(epoch, correction) and overlap_in_time(epoch, correction):
                    epochs.mark_revised(epoch)


def _network_of(epoch: Row, namesakes: list[Row]) -> str:
    """Return an epoch's network or, if it has none, the only one that its code has at that site."""
    at_site = {other["network"] for other in namesakes if separation_km(epoch, other) <= SAME_SITE_KM} - {""}
    return epoch["network"] or (at_site.pop() if len(at_site) == 1 else "")


def _parts(whole: Row, channels: list[Row], listed_locations: set[str]) -> list[Row]:
    """Return the parts of an epoch, given the responses within it. `listed_locations` have epochs of their own."""
    if whole["location"]:
        return _cut(whole, [channel for channel in channels if channel["location"] == whole["location"]])

    parts = _cut(whole, channels)
    if _has_unlike_locations(channels):
        for of_location in grouped_by(channels, "location"):
            location = of_location[0]["location"]
            if location not in listed_locations:
                start, end = min(of_location, key=start_of)["start_time"], max(of_location, key=end_of)["end_time"]
                parts += _cut(whole | {"location": location, "start_time": start, "end_time": end}, of_location)
    return parts


def _has_unlike_locations(channels: list[Row]) -> bool:
    """Return whether two location codes record at one time, and not with one response in each direction."""
    return any(
        a["location"] != b["location"] and _direction(a) == _direction(b) and not is_same_response(a, b)
        for a, b in itertools.combinations(channels, 2)
        if overlap_in_time(a, b)
    )


def _cut(epoch: Row, channels: list[Row]) -> list[Row]:
    """Return an epoch cut at each change of response. A pause belongs to the part before it."""
    limits = [epoch["start_time"], *_times_of_change(channels), epoch["end_time"]]
    return [epoch | {"start_time": start, "end_time": end} for start, end in itertools.pairwise(limits)]


def _times_of_change(channels: list[Row]) -> list[datetime]:
    """Return when a channel takes another response, or an unlike sensor takes over under other codes."""
    changes = []
    before: Sensors = {}
    first_in_part: Sensors = {}  # comparing with these lets small steps add up to a change
    for time in sorted({limit(channel) for channel in channels for limit in (start_of, end_of)}):
        now = _sensors_at(channels, time)
        if not now:
            continue

        has_changed = any(not is_same_response(now[key], first_in_part[key]) for key in now.keys() & first_in_part)
        if has_changed or (before and _is_replaced(before, now)):
            changes.append(time)
            first_in_part = {}
        first_in_part = now | first_in_part
        before = now
    return changes


def _sensors_at(channels: list[Row], time: datetime) -> Sensors:
    """Return the responses at a time. Channels with a blank location are the station itself, and then count alone."""
    running = [channel for channel in channels if start_of(channel) <= time < end_of(channel)]
    running = [channel for channel in running if not channel["location"]] or running
    return {(channel["location"], channel["channel"]): channel for channel in running}


def _is_replaced(before: Sensors, now: Sensors) -> bool:
    """Return whether the first sensor, by location code, has given way to one with other codes and another response."""
    old, new = (
        {key: channel for key, channel in sensors.items() if key[0] == min(sensors)[0]} for sensors in (before, now)
    )
    if old.keys() & new.keys():
        return False
    pairs = list(itertools.product(old.values(), new.values()))
    comparable = [(a, b) for a, b in pairs if _direction(a) == _direction(b)] or pairs
    return not any(is_same_response(a, b) for a, b in comparable)


def _direction(channel: Row) -> str:
    return (channel["channel"] or "")[-1:]


def _set_parts(epochs: KnownEpochs, whole: Row, parts: list[Row]) -> None:
    """Add, revise and withdraw parts of an epoch until it has these. A part is known by its location and start."""
    standing = {(part["location"], part["start_time"]): part for part in epochs.parts(whole)}
    line = whole["line"] if epochs.is_changed(whole) else None  # a line is one of the batch's own file

    new_starts = []
    for part in parts:
        part = part | {"part_of_id": whole["station_id"], "line": line}
        known = standing.pop((part["location"], part["start_time"]), None)
        if known is None:
            epochs.add(part)
            if part["location"] == whole["location"] and start_of(part) > start_of(whole):
                new_starts.append(f"{part['start_time']:%Y-%m-%d}")
        elif not agree_in(known, part, _PART_COLUMNS):
            epochs.revise(known, part)

    for part in standing.values():
        epochs.withdraw(part, whole)
    if new_starts:
        dates = ", ".join(dict.fromkeys(new_starts))
        epochs.batch.note("response change", f"{full_code(whole)} has a new epoch for each change of response: {dates}")
