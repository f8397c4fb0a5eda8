"""The responses of the store's channels through time, and entering those of a station list.

A channel's timeline is a list of rows that do not overlap, in order of time. Stored rows are never changed: a later
one is laid over the earlier ones for the time that it covers.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable

from qstore.formats.rows import grouped_by
from qstore.formats.stations.responses import describe_change, is_accelerometer, is_same_response
from qstore.store import schema
from qstore.store.catalogue import Row
from qstore.workflows.ingest.batch import Batch
from qstore.workflows.ingest.stations.epochs import (
    describe_dates,
    end_of,
    is_open_ended,
    overlap_in_time,
    start_of,
    within,
    without,
)

CHANNEL_CODES = ("network", "station", "location", "channel")

_CODES_PER_QUERY = 500


class KnownResponses:
    """The stored responses of some stations, together with those that a batch has added so far."""

    def __init__(self, batch: Batch, station_codes: Collection[str]) -> None:
        self._batch = batch
        self._rows_by_station: dict[str, list[Row]] = defaultdict(list)  # oldest first
        self.added: list[Row] = []
        self.corrected: list[Row] = []  # the added rows that overrule a response, cut to the time in which they do

        table = schema.channel_epochs
        codes = sorted(station_codes)
        for first in range(0, len(codes), _CODES_PER_QUERY):
            query = table.select().where(table.c.station.in_(codes[first : first + _CODES_PER_QUERY]))
            for row in batch.writing.rows(query.order_by(table.c.batch_id, table.c.channel_epoch)):
                self._rows_by_station[row["station"]].append(row)
        for row in batch.added_rows(table):
            self._rows_by_station[row["station"]].append(row)

    def of_station(self, network: str, station: str) -> list[Row]:
        """Return the timelines of a station's seismometers, or of its accelerometers if it has no other."""
        rows = [row for row in self._rows_by_station[station] if row["network"] == network]
        rows = [row for row in rows if not is_accelerometer(row)] or rows
        return [span for of_channel in grouped_by(rows, *CHANNEL_CODES) for span in _timeline(of_channel)]

    def merge(self, rows: list[Row], replace: bool) -> None:
        """Enter the responses of a station list, and hand the batch those that say something new."""
        for of_channel in grouped_by(rows, *CHANNEL_CODES):
            first = of_channel[0]
            of_station = self._rows_by_station[first["station"]]
            past = [row for row in of_station if all(row[code] == first[code] for code in CHANNEL_CODES)]
            in_use = _timeline(past)
            new_rows = [row for row in self._file_timeline(of_channel) if self._is_news(row, past, in_use, replace)]
            of_station += new_rows
            self.added += new_rows

        # The store keeps an accelerometer's responses, but beside a seismometer they are of no consequence.
        self.corrected = [row for row in self.corrected if not is_accelerometer(row) or self._lacks_seismometer(row)]
        for row in self.corrected:
            self._batch.note("response", f"the response of {_describe(row)} is revised: {row['change']}")

        numbered = [row | {"channel_epoch": number} for number, row in enumerate(self.added, 1)]
        self._batch.add_rows(schema.channel_epochs, numbered)

    def _lacks_seismometer(self, row: Row) -> bool:
        return all(map(is_accelerometer, self.of_station(row["network"], row["station"])))

    def _file_timeline(self, of_channel: list[Row]) -> list[Row]:
        """Return the timeline of one channel in a file. Of two epochs that overlap, the one that starts later holds."""
        in_order = sorted(of_channel, key=lambda row: (start_of(row), end_of(row), row["gain"], row["poles"] or ""))
        for index, later in enumerate(in_order):
            for earlier in in_order[:index]:
                if overlap_in_time(earlier, later) and not is_same_response(earlier, later):
                    self._batch.note(
                        "response overlap",
                        f"{_describe(later)} is used where it overlaps an epoch with another response "
                        f"({describe_change(earlier, later)})",
                    )
        return _timeline(in_order)

    def _is_news(self, row: Row, past: list[Row], in_use: list[Row], replace: bool) -> bool:
        """Return whether a row is to be stored, and keep the times in which it corrects the responses `in_use`."""
        overlapping = [span for span in in_use if overlap_in_time(span, row)]
        differing = [span for span in overlapping if not is_same_response(span, row)]
        if not differing:
            adds_shape = row["poles"] and not all(span["poles"] for span in overlapping)
            return bool(adds_shape or without(row, overlapping))

        if not replace and any(_repeats(row, earlier) for earlier in past):
            # Notes are stored, so this quotes a whole command and reads the same whoever made the batch.
            self._batch.note(
                "older response",
                f"{_describe(within(row, differing[0]))} has another response in batch {differing[0]['batch_id']}, "
                "which stays in use. `qstore ingest stations --replace` takes this file's.",
            )
            return False

        self.corrected += [within(row, span) | {"change": describe_change(span, row)} for span in differing]
        return True


def _repeats(row: Row, earlier: Row) -> bool:
    """Return whether a row is one that the store has had, or that epoch as it was listed before it ended."""
    has_same_dates = start_of(row) == start_of(earlier) and (is_open_ended(row) or end_of(row) == end_of(earlier))
    return has_same_dates and is_same_response(row, earlier)


def _timeline(rows: Iterable[Row]) -> list[Row]:
    """Return the timeline that results when each of one channel's rows is laid over those before it."""
    timeline: list[Row] = []
    for row in rows:
        if start_of(row) < end_of(row):
            timeline = [*(rest for span in timeline for rest in without(span, [row])), row]
    return sorted(timeline, key=start_of)


def _describe(row: Row) -> str:
    code = ".".join(row[key] or "" for key in CHANNEL_CODES).strip(".")
    return f"{code} {describe_dates(row)}" + (f" (line {row['line']})" if row["line"] else "")
