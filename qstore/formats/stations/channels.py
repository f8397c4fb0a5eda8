"""From the channels of a station list to its station epochs, reconciling the positions and dates that disagree.

Rows here are checked ones, with `line`, the columns of an epoch, `channel`, and those of a response. In StationXML
a station has a row of its own, with no `channel`, and shares its `line` with its channels. In FDSN text at channel
level there are only channels.
"""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

from qstore.earth.sphere import distance_km, is_misplaced
from qstore.formats.rows import grouped_by
from qstore.formats.stations.responses import in_metres, records_ground_motion

Row = dict[str, Any]

# About 100 m. A channel that is closer to its station differs by rounding, or is on another pier of the same vault.
_SAME_PLACE_DEG = 1e-3
_NOTED_DISTANCE_KM = 1.0
# A channel's epochs often end at 23:59:59 and start at midnight, or leave out the hours of a visit.
_LONGEST_PAUSE = timedelta(days=1)
_NAMED_STATIONS = 10


class ChannelReconciler:
    """Turns rows of channels into station epochs, and gathers the channels' responses and what was in doubt."""

    def __init__(self) -> None:
        self.responses: list[Row] = []
        self._doubts: dict[str, dict[str, str]] = defaultdict(dict)  # by topic, and then by station

    def epochs_of_stationxml(self, rows: list[Row]) -> list[Row]:
        """Return the epoch of each <Station>, and those of its sensors that stand elsewhere or run at other times."""
        epochs = []
        for same_station in grouped_by(rows, "network", "station"):
            elements = grouped_by(same_station, "line")
            stations = [element[0] for element in elements]
            for station, *channels in elements:
                sensors = [_with_dates_of(station, channel) for channel in channels if records_ground_motion(channel)]
                self._keep_responses(sensors)
                epochs += self._epochs_of_element(station, sensors, stations)
        return sorted(epochs, key=lambda epoch: epoch["line"])

    def epochs_of_table(self, rows: list[Row]) -> list[Row]:
        """Return, for each row of a table with gains, the station epoch that it belongs to, under its own line."""
        self._keep_responses(row for row in rows if not row["channel"])
        epochs = [row for row in rows if not row["channel"]]

        for channels in grouped_by((row for row in rows if row["channel"]), "network", "station"):
            sensors = [channel for channel in channels if records_ground_motion(channel)]
            others = [channel for channel in channels if not records_ground_motion(channel)]
            self._keep_responses(sensors)

            placed = self._without_placeholders(sensors or others)
            runs = _runs(placed)
            epochs += [epoch | {"line": channel["line"]} for epoch, members in runs for channel in members]
            if sensors:  # a log or a state-of-health channel says nothing of where and when the sensors ran
                epochs += [runs[0][0] | {"line": channel["line"]} for channel in others]
        return sorted(epochs, key=lambda epoch: epoch["line"])

    def notes(self) -> dict[str, str]:
        """Return, by topic, the first doubt in full, with the other stations that have one like it."""
        notes = {}
        for topic, by_station in self._doubts.items():
            (_, note), *others = by_station.items()
            if others:
                codes = [code for code, _ in others[:_NAMED_STATIONS]] + ["…"] * (len(others) > _NAMED_STATIONS)
                note += f" (and likewise at {len(others):,} more: {', '.join(codes)})"
            notes[topic] = note
        return notes

    def _keep_responses(self, channels: Iterable[Row]) -> None:
        self.responses += [in_metres(channel) for channel in channels if channel["gain"]]  # 0 stands for unknown

    def _epochs_of_element(self, station: Row, sensors: list[Row], all_elements: list[Row]) -> list[Row]:
        """Return the epochs of one <Station>, given its sensors and every <Station> with its codes."""
        placed_sensors = [sensor for sensor in sensors if not _is_at_zero(sensor)]
        if _is_at_zero(station) and placed_sensors:
            self._doubt("station at zero", placed_sensors[0], "gives its position to its station, which is at 0, 0")
            station = station | _position(placed_sensors[0])
        elif _is_at_zero(station):
            self._doubt("at zero", station, "is at 0, 0, which often stands for an unknown position")

        sensors = [self._placed(sensor, station) for sensor in sensors]
        displaced_locations = {sensor["location"] for sensor in sensors if not _is_same_place(sensor, station)}

        # A blank location is the station itself, so the sensors' epochs then stand in for the station's.
        if "" in displaced_locations:
            return [epoch for epoch, _ in _runs(sensors)]

        displaced = [sensor for sensor in sensors if sensor["location"] in displaced_locations]
        beyond_dates = [
            sensor | _position(station) | {"location": ""}
            for sensor in sensors
            if sensor["location"] not in displaced_locations and self._runs_at_other_times(sensor, all_elements)
        ]
        return [station, *(epoch for epoch, _ in _runs(displaced + beyond_dates))]

    def _placed(self, sensor: Row, station: Row) -> Row:
        """Return a sensor at its own position, or at its station's if its own cannot be true."""
        apart_km = distance_km(sensor["lat"], sensor["lon"], station["lat"], station["lon"])
        where = f"is at {sensor['lat']:g}, {sensor['lon']:g}, {apart_km:,.1f} km from its station"
        if is_misplaced(sensor["lat"], sensor["lon"], station["lat"], station["lon"]):
            self._doubt("misplaced channel", sensor, f"{where}, whose position is used")
            return sensor | _position(station)
        if apart_km > _NOTED_DISTANCE_KM:
            self._doubt("distant channel", sensor, f"{where}, and keeps that position")
        return sensor

    def _runs_at_other_times(self, sensor: Row, stations: list[Row]) -> bool:
        """Return whether a sensor's dates lie wholly outside its station's epochs, and note if they do at all."""
        during = [each for each in stations if _start(each) < _end(sensor) and _start(sensor) < _end(each)]
        if _start(sensor) == _end(sensor):
            return False
        if not during:
            self._doubt("channel epoch", sensor, "runs wholly outside its station's dates, and adds an epoch")
            return True

        early = min(map(_start, during)) - _start(sensor)
        late = _end(sensor) - max(map(_end, during))
        if max(early, late) > _LONGEST_PAUSE:
            self._doubt("channel dates", sensor, "runs beyond its station's dates, which are the ones used")
        return False

    def _without_placeholders(self, channels: list[Row]) -> list[Row]:
        """Return one station's channels, with those at 0, 0 put where the nearest in time of the others is."""
        placed = [channel for channel in channels if not _is_at_zero(channel)]
        if not placed:
            self._doubt("at zero", channels[0], "is at 0, 0, which often stands for an unknown position")
            return channels

        for channel in filter(_is_at_zero, channels):
            self._doubt("misplaced channel", channel, "is at 0, 0, so the position of its station's others is used")
        return placed + [_placed_like_nearest(channel, placed) for channel in filter(_is_at_zero, channels)]

    def _doubt(self, topic: str, row: Row, predicate: str) -> None:
        station = f"{row['network']}.{row['station']}"
        code = f"{station}.{row['location']}.{row['channel']}" if row["channel"] else station
        self._doubts[topic].setdefault(station, f"{code} (line {row['line']}) {predicate}")


def _with_dates_of(station: Row, channel: Row) -> Row:
    """Return a channel with its station's start and end for those that it lacks, where they fit its own."""
    start = channel["start_time"] or (station["start_time"] if _start(station) < _end(channel) else None)
    end = channel["end_time"] or (station["end_time"] if _start(channel) < _end(station) else None)
    return channel | {"start_time": start, "end_time": end}


def _placed_like_nearest(channel: Row, placed: list[Row]) -> Row:
    def remoteness(other: Row) -> tuple[object, ...]:
        return abs(_start(other) - _start(channel)), other["location"] != channel["location"], _place(other)

    return channel | _position(min(placed, key=remoteness))


def _runs(channels: list[Row]) -> list[tuple[Row, list[Row]]]:
    """Return each unbroken run of one station's channels at a location and place: its epoch, and its channels."""
    runs: list[tuple[Row, list[Row]]] = []
    for channel in sorted(channels, key=lambda row: (row["location"], _start(row), _place(row), row["channel"])):
        for epoch, members in reversed(runs):
            is_same_sensor = epoch["location"] == channel["location"] and _is_same_place(epoch, channel)
            if is_same_sensor and _start(channel) - _end(epoch) <= _LONGEST_PAUSE:
                epoch["end_time"] = max(epoch, channel, key=_end)["end_time"]
                members.append(channel)
                break
        else:
            runs.append((dict(channel), [channel]))
    return runs


def _is_same_place(a: Row, b: Row) -> bool:
    east_deg = (a["lon"] - b["lon"] + 180) % 360 - 180
    return max(abs(a["lat"] - b["lat"]), abs(east_deg)) <= _SAME_PLACE_DEG


def _is_at_zero(row: Row) -> bool:
    return _place(row) == (0, 0)


def _place(row: Row) -> tuple[float, float]:
    return row["lat"], row["lon"]


def _position(row: Row) -> Row:
    return {key: row[key] for key in ("lat", "lon", "elevation_m")}


def _start(row: Row) -> datetime:
    return row["start_time"] or datetime.min


def _end(row: Row) -> datetime:
    return row["end_time"] or datetime.max
