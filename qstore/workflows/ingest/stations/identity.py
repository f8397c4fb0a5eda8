"""Deciding which station epochs a station in a measurement file could be. Those that the store lacks are made.

A row here is one distinct station of the file, with `network`, `station`, `location`, `lat`, `lon` and `line`. It may
lack its network, and either its code or its coordinates.
"""

from qstore.formats.rows import grouped_by
from qstore.store.catalogue import Row
from qstore.workflows.ingest.event_and_station_rows import (
    BY_CORRECTION,
    BY_MEASUREMENTS,
    is_listed,
    name_from_position,
    separation_km,
)
from qstore.workflows.ingest.stations.division import divide_epochs
from qstore.workflows.ingest.stations.epochs import (
    SAME_SITE_KM,
    KnownEpochs,
    closeness_rank,
    describe_epoch,
    may_share_network,
    position_rank,
)
from qstore.workflows.ingest.stations.responses import KnownResponses

_IMPLIED_EPOCH = {
    "location": "",
    "elevation_m": None,
    "start_time": None,
    "end_time": None,
    "placed_by": BY_MEASUREMENTS,
}
"""An epoch that only a measurement file implies holds for every location code and for all time."""


def candidate_epochs(epochs: KnownEpochs, rows: list[Row], replace: bool) -> list[list[Row]]:
    """Return, for each row, the epochs that it could be, as `ranked_candidates` does.

    The rows are changed in place: one without a station code is given one, and a missing network becomes "".
    """
    for row in rows:
        row["station"] = row["station"] or name_from_position(row)
        row["network"] = row["network"] or ""

    with_coordinates = sorted((row for row in rows if row["lat"] is not None), key=position_rank)
    if replace:
        for same_station in grouped_by(with_coordinates, "network", "station"):
            _correct_position(epochs, same_station)
    for row in with_coordinates:
        _give_network(epochs, row)
        _add_position(epochs, row)

    # A row without coordinates can give a station its network too. With two networks, nothing says whose it is.
    with_network = [row for row in rows if row["network"]]
    for same_code in grouped_by(with_network, "station"):
        row_by_unknown_network = {row["network"]: row for row in same_code if not _matching_codes(epochs, row)}
        if len(row_by_unknown_network) == 1:
            (row,) = row_by_unknown_network.values()
            _give_network(epochs, row)

    changed_codes = epochs.changed_codes()
    divide_epochs(epochs, KnownResponses(epochs.batch, changed_codes), changed_codes)
    return [ranked_candidates(epochs, row) for row in rows]


def _matching_codes(epochs: KnownEpochs, row: Row) -> list[Row]:
    """Return the epochs with the row's station code and network. A row with no network may mean any."""
    return [epoch for epoch in epochs.with_station_code(row["station"]) if row["network"] in ("", epoch["network"])]


def _matching_codes_and_site(epochs: KnownEpochs, row: Row) -> list[Row]:
    """Return the epochs with the row's codes that, if it has coordinates, also stand there."""
    return [epoch for epoch in _matching_codes(epochs, row) if row["lat"] is None or epochs.is_at_site(epoch, row)]


def _correct_position(epochs: KnownEpochs, rows: list[Row]) -> None:
    """Move an implied station to where its rows put it, if it has one site in the store and one in the file."""
    row = rows[0]
    matching = _matching_codes(epochs, row)
    if len(matching) != 1 or not all(separation_km(row, other) <= SAME_SITE_KM for other in rows):
        return
    epoch = matching[0]
    if not is_listed(epoch) and not epochs.is_changed(epoch) and separation_km(epoch, row) > 0:
        epochs.correct(epoch, row | _IMPLIED_EPOCH | {"placed_by": BY_CORRECTION})


def _give_network(epochs: KnownEpochs, row: Row) -> None:
    """Give the row's network to the station, if it has none: a station takes the first that is given for it."""
    if not row["network"] or _matching_codes_and_site(epochs, row):
        return
    for epoch in _matching_codes_and_site(epochs, row | {"network": ""}):
        if not epoch["network"]:
            epochs.revise(epoch, epoch | {"network": row["network"]})


def _add_position(epochs: KnownEpochs, row: Row) -> None:
    """Make an implied epoch at the row's coordinates, unless the station has an epoch at that site."""
    implied = row | _IMPLIED_EPOCH
    at_site = _matching_codes_and_site(epochs, row)
    if not at_site:
        if elsewhere := _matching_codes(epochs, row):
            apart = f"{separation_km(elsewhere[0], row):,.1f} km from {describe_epoch(elsewhere[0])}"
            epochs.batch.note("site", f"{describe_epoch(implied)} is kept as a second site, {apart}")
        epochs.add(implied)
        return

    # Of several nearby positions that measurement files give, the least is used, in whatever order they came.
    epoch = at_site[0]
    is_only_implied = len(at_site) == 1 and epoch["placed_by"] == BY_MEASUREMENTS
    if is_only_implied and (row["lat"], row["lon"]) < (epoch["lat"], epoch["lon"]):
        epochs.revise(epoch, implied | {"network": epoch["network"]})


def ranked_candidates(epochs: KnownEpochs, row: Row) -> list[Row]:
    """Return the epochs in use that a row could be, the likeliest first. Each has these further keys:

    - `at_site`: false for a dated epoch of the same station that is not where the row's coordinates are.
    - `site`: a number shared by the candidates that stand at one place.
    - `suits_location`: it has the row's location code; failing such a one, none; failing that, any.
    - `whole_id`: the whole epoch that it is or is part of, with its `made_in_batch` and `revised_in_batch`.
    """
    at_site = _matching_codes_and_site(epochs, row)
    networks = {epoch["network"] for epoch in at_site}
    elsewhere = [
        epoch
        for epoch in _matching_codes(epochs, row)
        if epoch not in at_site and epoch["network"] in networks and (epoch["start_time"] or epoch["end_time"])
    ]

    candidates = []
    for wholes, is_at_site in ((at_site, True), (elsewhere, False)):
        in_use = [epoch | _origin_of(epochs, whole) for whole in wholes for epoch in epochs.in_use(whole)]
        in_use.sort(key=lambda epoch: closeness_rank(epoch, row))
        is_settled = is_at_site and row["lat"] is not None  # by the coordinates
        for epoch in in_use:
            site = -1 if is_settled else _site_number(epoch, in_use)
            suits_location = _suits_location(epoch, row, in_use)
            candidates.append(epoch | {"at_site": is_at_site, "site": site, "suits_location": suits_location})
    return sorted(candidates, key=lambda epoch: (not epoch["at_site"], not epoch["suits_location"]))


def _origin_of(epochs: KnownEpochs, whole: Row) -> Row:
    made, revised = epochs.batches_of(whole)
    return {"whole_id": whole["station_id"], "made_in_batch": made, "revised_in_batch": revised}


def _suits_location(epoch: Row, row: Row, matching: list[Row]) -> bool:
    """Return whether no other matching epoch of the same network has a location code that suits the row better."""
    available = {other["location"] for other in matching if other["network"] == epoch["network"]}
    for preferred in (row["location"], ""):
        if preferred in available:
            return epoch["location"] == preferred
    return True


def _site_number(epoch: Row, matching: list[Row]) -> int:
    """Return the index of the first matching epoch that is at the same site as this one, which may be itself."""
    return next(
        index
        for index, other in enumerate(matching)
        if may_share_network(epoch, other) and separation_km(epoch, other) <= SAME_SITE_KM
    )
