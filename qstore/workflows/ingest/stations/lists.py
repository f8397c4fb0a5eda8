"""Entering the rows of a station list: each is known already, corrects an epoch, or is a new epoch."""

import itertools
from datetime import datetime, timedelta
from pathlib import Path

from qstore.formats.rows import grouped_by
from qstore.formats.stations.reader import StationList
from qstore.store.catalogue import Row
from qstore.store.querying.session import Session
from qstore.workflows.ingest.batch import Batch
from qstore.workflows.ingest.event_and_station_rows import BY_LIST, agree_in, is_listed, separation_km
from qstore.workflows.ingest.stations.division import add_responses
from qstore.workflows.ingest.stations.epochs import (
    SAME_SITE_KM,
    KnownEpochs,
    closeness_rank,
    describe_dates,
    describe_epoch,
    end_of,
    is_open_ended,
    may_share_network,
    overlap_in_time,
    position_rank,
    start_of,
    without,
)
from qstore.workflows.ingest.stations.path_moves import join_coinciding_paths, move_paths
from qstore.workflows.ingest.stations.withdrawal import withdraw_epochs

NAMESAKE_KM = 1000.0
"""Farther apart than this, a code with a network and the same code without one are two stations."""

CODE_COLUMNS = ("network", "station", "location")
VALUE_COLUMNS = ("lat", "lon", "elevation_m", "start_time", "end_time")


_FIRST_AND_LAST_EVENT_TIMES = """
select coalesce(part_of_id, station_id) as whole_id, [min(origin_time), max(origin_time)] as times
from raw.paths
join events using (event_id)
join (select distinct station_id, part_of_id from raw.station_revisions) using (station_id)
where origin_time is not null
group by all
"""


def add_station_list(
    session: Session, batch: Batch, listing: StationList, folder: Path, replace: bool
) -> tuple[int, list[tuple[int, str, str]], bool]:
    """Add a list's epochs and responses to a batch, and let the stored paths follow.

    Return how many of its rows were known already, the line, column and cause of each that is refused, and whether
    anything has changed.
    """
    rows = listing.rows.to_pylist()
    epochs = KnownEpochs(batch)
    measured = session.rows(_FIRST_AND_LAST_EVENT_TIMES) if batch.last_path_id else []
    merger = StationListMerger(epochs, {row["whole_id"]: row["times"] for row in measured}, replace)
    new_rows = merger.merge([row for row in rows if row["line"] not in listing.withdrawn_lines])
    withdrawn_count, refusals = withdraw_epochs(epochs, [row for row in rows if row["line"] in listing.withdrawn_lines])

    new_responses = add_responses(epochs, listing.responses, replace)
    join_coinciding_paths(session, epochs, move_paths(session, epochs, folder), folder)

    # A row whose epoch was known is new all the same if it brought a response or put another epoch out of use.
    other_lines = {row["line"] for row in new_responses} | merger.overruling_lines
    new_count = len(new_rows) + len(other_lines - {row["line"] for row in new_rows}) + withdrawn_count
    return len(rows) - new_count - len(refusals), refusals, epochs.save() or bool(new_responses)


def _is_listed_by(epoch: Row, row: Row) -> bool:
    """Return whether a row with the epoch's station code says just what the epoch does. It may lack the network."""
    return row["network"] in ("", epoch["network"]) and agree_in(epoch, row, ("location", *VALUE_COLUMNS))


class StationListMerger:
    """Merges the rows of one station list into the store's epochs."""

    def __init__(self, epochs: KnownEpochs, measured_times: dict[int, list[datetime]], replace: bool) -> None:
        """`measured_times` gives, by station id, the times of the first and last event that was measured there."""
        self._epochs = epochs
        self._measured_times = measured_times
        self._replace = replace
        self.overruling_lines: set[int] = set()  # of the rows for which an epoch was withdrawn or shortened

    def merge(self, rows: list[Row]) -> list[Row]:
        """Enter the rows, and return those that were not known already.

        A new row corrects a listed epoch if it can. Failing that it takes over an epoch that measurement files
        implied, and failing that it is a new epoch.
        """
        entered = []
        listed_rows = [row | {"placed_by": BY_LIST} for row in rows]
        for same_station in grouped_by(listed_rows, "station"):
            station = same_station[0]["station"]

            unused_rows = []
            for same_codes in grouped_by(same_station, *CODE_COLUMNS):
                new_rows = self._new_rows(same_codes)
                entered += new_rows
                unused_rows += self._correct_listed_epochs(new_rows, same_codes, same_station)

            for row in self._take_over_implied_epochs(station, unused_rows):
                self._epochs.add(row)
            self._note_overlaps(station)
        return entered

    def _listed_epochs(self, row: Row) -> list[Row]:
        """Return the listed epochs that have the row's codes, or had them before they were given a network."""
        return [
            epoch
            for epoch in self._epochs.with_station_code(row["station"])
            if any(is_listed(past) and agree_in(past, row, CODE_COLUMNS) for past in self._epochs.revisions(epoch))
        ]

    def _epochs_that_could_be(self, row: Row) -> list[Row]:
        """Return the listed epochs at the row's location code, in its network or, if it names none, in any."""
        return [
            epoch
            for epoch in self._epochs.with_station_code(row["station"])
            if is_listed(epoch) and epoch["location"] == row["location"] and row["network"] in ("", epoch["network"])
        ]

    def _new_rows(self, same_codes: list[Row]) -> list[Row]:
        """Return the distinct rows that no epoch has, of those with one network, station and location code.

        Without `replace`, past revisions count too, so that an old file does not undo a correction.
        """
        known = self._epochs_that_could_be(same_codes[0])
        if not self._replace:
            known = [past for epoch in known for past in self._epochs.revisions(epoch) if is_listed(past)]
        distinct_rows = [copies[0] for copies in grouped_by(same_codes, *VALUE_COLUMNS)]
        return [row for row in distinct_rows if not any(agree_in(epoch, row, VALUE_COLUMNS) for epoch in known)]

    def _correct_listed_epochs(self, new_rows: list[Row], same_codes: list[Row], same_station: list[Row]) -> list[Row]:
        """Revise the listed epochs that new rows correct, and return the other new rows.

        A row corrects the one epoch that starts when it does and is not in the file itself. With `replace`, the other
        epochs that are not in the file give way to its rows wherever they overlap in time.
        """
        not_in_file = [
            epoch
            for epoch in self._listed_epochs(same_codes[0])
            if not any(_is_listed_by(epoch, row) for row in same_station)
        ]
        unused_rows = list(new_rows)
        uncorrected = []
        for epoch in not_in_file:
            rows_with_same_start = [row for row in unused_rows if start_of(row) == start_of(epoch)]
            epochs_with_same_start = [other for other in not_in_file if start_of(other) == start_of(epoch)]
            if len(rows_with_same_start) == 1 and len(epochs_with_same_start) == 1:
                unused_rows.remove(self._correct_with_best(epoch, rows_with_same_start))
            elif self._replace:
                uncorrected.append(epoch)

        for epoch in uncorrected:
            if overlapping := [row for row in same_codes if overlap_in_time(epoch, row)]:
                self._give_way(epoch, overlapping, unused_rows)
        return unused_rows

    def _give_way(self, epoch: Row, overlapping: list[Row], unused_rows: list[Row]) -> None:
        """Shorten an epoch, revise it to one of the `unused_rows` and remove that from them, or else withdraw it."""
        if remainders := self._remainders_to_keep(epoch, overlapping):
            kept = " and ".join(map(describe_dates, remainders))
            self._epochs.batch.note("shortened", f"{describe_epoch(epoch)} now holds only {kept}")
            self._epochs.revise(epoch, remainders[0] | {"line": None})
            for remainder in remainders[1:]:
                self._epochs.add(remainder | {"line": None})
            self.overruling_lines.update(row["line"] for row in overlapping)
            return

        unused = [row for row in overlapping if row in unused_rows]
        if corrections := [row for row in unused if self._epochs.is_at_site(epoch, row)] or unused:
            unused_rows.remove(self._correct_with_best(epoch, corrections))
            return

        # Each row that overlaps it is an epoch already.
        row = min(overlapping, key=lambda row: closeness_rank(row, epoch))
        successor = next(other for other in self._epochs_that_could_be(row) if _is_listed_by(other, row))
        self._epochs.batch.note("withdrawn", f"{describe_epoch(epoch)} is withdrawn for {describe_epoch(row)}")
        self._epochs.withdraw(epoch, successor)
        self.overruling_lines.add(row["line"])

    def _remainders_to_keep(self, epoch: Row, overlapping: list[Row]) -> list[Row]:
        """Return the times of an epoch that the rows leave, if they show the station elsewhere or at another time.

        They do if they are most of an epoch that has both dates, or hold measured events and are at another site.
        Otherwise the epoch was the same as the rows, with a wrong date or none.
        """
        remainders = without(epoch, overlapping)
        if epoch["start_time"] and not is_open_ended(epoch):
            time_left = sum((end_of(span) - start_of(span) for span in remainders), timedelta())
            if 2 * time_left > end_of(epoch) - start_of(epoch):
                return remainders

        if any(separation_km(epoch, row) <= SAME_SITE_KM for row in overlapping):
            return []
        times = self._measured_times.get(epoch["station_id"], [])
        return [span for span in remainders if any(start_of(span) <= time < end_of(span) for time in times)]

    def _take_over_implied_epochs(self, station: str, rows: list[Row]) -> list[Row]:
        """Let rows become the implied epochs that they describe, and return the other rows."""
        implied_epochs = [epoch for epoch in self._epochs.with_station_code(station) if not is_listed(epoch)]
        unused_rows = list(rows)
        for epoch in sorted(implied_epochs, key=position_rank):
            same_network = [row for row in unused_rows if may_share_network(epoch, row)]
            corrections = [row for row in same_network if self._epochs.is_at_site(epoch, row)]
            if not corrections and self._can_only_mean(epoch, same_network):
                corrections = [row for row in same_network if self._covers_measurements(row, epoch)]

            if corrections:
                unused_rows.remove(self._correct_with_best(epoch, corrections))
        return unused_rows

    def _can_only_mean(self, epoch: Row, rows: list[Row]) -> bool:
        """Return whether rows far from an implied epoch correct it: they give one site, and it has no namesake."""
        for row in rows:
            same_code = self._epochs.with_station_code(row["station"])
            is_only_candidate = [other for other in same_code if may_share_network(other, row)] == [epoch]
            is_at_one_site = separation_km(row, rows[0]) <= SAME_SITE_KM
            may_be_same_station = epoch["network"] == row["network"] or separation_km(epoch, row) <= NAMESAKE_KM
            if not (is_only_candidate and is_at_one_site and may_be_same_station):
                return False
        return True

    def _correct_with_best(self, epoch: Row, corrections: list[Row]) -> Row:
        """Revise an epoch to the row that suits its measurements best, and return that row.

        That is one without a location code, then one whose dates hold the measurements, and then the nearest.
        """

        def rank(row: Row) -> tuple[object, ...]:
            return bool(row["location"]), not self._covers_measurements(row, epoch), closeness_rank(row, epoch)

        best = min(corrections, key=rank)
        self._epochs.correct(epoch, best)
        return best

    def _covers_measurements(self, row: Row, epoch: Row) -> bool:
        """Return whether the row's dates hold every event that was measured at the epoch."""
        return all(start_of(row) <= time < end_of(row) for time in self._measured_times.get(epoch["station_id"], []))

    def _note_overlaps(self, station: str) -> None:
        """Note the changed epochs that overlap another at a different position."""
        listed_epochs = [epoch for epoch in self._epochs.with_station_code(station) if is_listed(epoch)]
        for same_codes in grouped_by(listed_epochs, *CODE_COLUMNS):
            for a, b in itertools.combinations(same_codes, 2):
                changed_count = self._epochs.is_changed(a) + self._epochs.is_changed(b)
                if changed_count and overlap_in_time(a, b) and separation_km(a, b) > 0:
                    overlap = f"{describe_epoch(a)} overlaps in time with {describe_epoch(b)}"
                    note = f"{overlap}, {separation_km(a, b):,.3f} km away"
                    # Notes are stored, so this quotes a whole command and reads the same whoever made the batch.
                    if changed_count == 1 and not self._replace:
                        note += ". `qstore ingest stations --replace` puts this file's in place of the other."
                    self._epochs.batch.note("overlap", note)
