"""Withdrawing the station epochs that a list marks as wrong, in its column `withdraw_epoch`.

This reaches what no correction can: an epoch that overlaps no right one, or a second site that a measurement file made.
"""

from qstore.store.catalogue import Row
from qstore.workflows.ingest.event_and_station_rows import agree_in, separation_km
from qstore.workflows.ingest.stations.epochs import (
    SAME_SITE_KM,
    KnownEpochs,
    closeness_rank,
    describe_dates,
    describe_epoch,
    full_code,
    may_share_network,
)

_COLUMN = "withdraw_epoch"
_CODES_AND_DATES = ("network", "station", "location", "start_time", "end_time")


def withdraw_epochs(epochs: KnownEpochs, rows: list[Row]) -> tuple[int, list[tuple[int, str, str]]]:
    """Withdraw the epoch that each row describes, and return how many were, with the line and cause of each refusal.

    Its paths go to the nearest epoch of the station that stays, or to one that suits them better. A row for an epoch
    that has been withdrawn or corrected already changes nothing.
    """
    refusals = []
    wrong_by_id: dict[int, tuple[Row, Row]] = {}
    for row in rows:
        wholes = epochs.with_station_code(row["station"])
        described = [epoch for epoch in wholes if _describes(row, epoch)]
        described_before = [past for epoch in wholes for past in epochs.revisions(epoch) if _describes(row, past)]

        # The row of a withdrawn epoch must not be taken for a right one that stands close by.
        nearest = min(described + described_before, key=lambda epoch: separation_km(row, epoch), default=None)
        if nearest is None:
            refusals.append((row["line"], _COLUMN, _no_such_epoch(row, wholes)))
        elif nearest in described:
            wrong_by_id.setdefault(nearest["station_id"], (row, nearest))

    withdrawn_count = 0
    for row, epoch in wrong_by_id.values():
        staying = [
            other
            for other in epochs.with_station_code(row["station"])
            if other["station_id"] not in wrong_by_id and may_share_network(other, epoch)
        ]
        if not staying:
            cause = f"{full_code(row)} would be left with no epoch. List its right one too, or retract its data."
            refusals.append((row["line"], _COLUMN, cause))
            continue

        successor = min(staying, key=lambda other: (other["location"] != row["location"], closeness_rank(other, row)))
        epochs.batch.note("withdrawn", f"{describe_epoch(epoch)} {describe_dates(epoch)} is withdrawn")
        epochs.withdraw(epoch, successor)
        withdrawn_count += 1
    return withdrawn_count, refusals


def _describes(row: Row, epoch: Row) -> bool:
    return agree_in(row, epoch, _CODES_AND_DATES) and separation_km(row, epoch) <= SAME_SITE_KM


def _no_such_epoch(row: Row, wholes: list[Row]) -> str:
    problem = f"{full_code(row)} has no epoch at {row['lat']}, {row['lon']} {describe_dates(row)} to withdraw."
    if not wholes:
        return f"{problem} The store does not know its code."
    known = "; ".join(f"{describe_epoch(epoch)} {describe_dates(epoch)}" for epoch in wholes)
    return f"{problem} Give the codes, position and exact times of one of these: {known}."
