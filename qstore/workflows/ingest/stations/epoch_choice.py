"""Choosing one station epoch for each pair of source and receiver, among those that the receiver could be.

A file can have a million pairs, so the choice is made in SQL. It also finds the path that the store has for the pair.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from qstore.store.catalogue import Row
from qstore.store.querying.session import Session
from qstore.workflows.ingest.batch import Batch
from qstore.workflows.ingest.event_and_station_rows import separation_km
from qstore.workflows.ingest.stations.epochs import describe_dates, describe_epoch, full_code

# The table `epochs` has a row for each epoch that each receiver could be. See `identity.ranked_candidates`.
_EPOCH_COLUMNS = pa.schema(
    {
        "receiver": pa.int64(),  # an index among the file's receivers
        "rank": pa.int32(),  # an index among that receiver's candidates, the likeliest first
        "station_id": pa.int32(),
        "whole_id": pa.int32(),
        "network": pa.string(),
        "site": pa.int32(),
        "at_site": pa.bool_(),
        "suits_location": pa.bool_(),
        "epoch_location": pa.string(),
        "location": pa.string(),  # the receiver's location code, which becomes the path's
        "has_coordinates": pa.bool_(),  # whether the file gives the receiver's position
        "start_time": pa.timestamp("us"),
        "end_time": pa.timestamp("us"),
        "made_in_batch": pa.int32(),
        "revised_in_batch": pa.int32(),
    }
)

_TIERS = """
select * exclude (start_time, end_time),
    coalesce(origin_time >= start_time, true) and coalesce(origin_time < end_time, true) as open,
    greatest(epoch(start_time) - epoch(origin_time), epoch(origin_time) - epoch(end_time), 0) as gap_s,
    case
        when open and at_site and suits_location then 0
        when open and at_site and epoch_location = '' then 1
        when open and not at_site and (suits_location or epoch_location = '') then 2
        when at_site and suits_location then 3
        when open and at_site then 4
        else 5
    end as tier
from pairs join epochs using (receiver)
"""

# Few epochs are away from the receiver's coordinates, so only their pairs are looked at a second time.
TIERS = f"""
from ({_TIERS}) where at_site
union all
from ({_TIERS}) where receiver in (select receiver from epochs where not at_site)
qualify tier = 2 and min(tier) over (partition by pair) = 2
"""
"""Every candidate epoch of every row of `pairs`. The lower its tier, the better an epoch suits the pair.

An epoch is open if its dates hold the event's time. The station's own stands in for that of a location. One that is not
at the receiver's coordinates counts only if none there is open, as when a file gives old events today's position.
"""

# The same, with the stored path if there is one.
_CANDIDATES = f"""
select e.*, known.path_id, known.batch_id as path_batch
from ({TIERS}) e
left join {{paths}} known
    on coalesce(known.event_id, -known.source_station_id) = e.source_id
    and known.station_id = e.station_id and known.location = e.location
"""

# The best candidate of each pair that has several. A path that exists stays its pair's path, so that reading a file
# again never doubles its rows. Only `replace` moves a pair to an epoch that suits it better.
_BEST = """
from contested
qualify row_number() over (
    partition by pair order by path_id is null and not {replace}, tier, path_batch nulls last, gap_s, rank, path_id
) = 1
"""

# The best candidates again, with the two doubts that refuse a pair. See `EpochChoice.chosen`. A stored path overrules
# a doubt only if it is older than the doubt, since it may have been made for another row that left none.
_CHOSEN = """
select
    pair, source_id, station_id, location, rank, coalesce(path_id, 0) as path_id,
    not open and not has_coordinates and coalesce(path_batch >= revised_in_batch, true) as closed,
    coalesce(rival_rank, -1) as rival_rank
from best
left join (select pair, min(rival_rank) as rival_rank from rivals where not overruled group by all) using (pair)
order by pair
"""

_RIVALS = """
select pair, receiver, b.rank, other.rank as rival_rank,
    coalesce(b.path_batch < other.made_in_batch, false) as overruled
from best b join contested other using (pair, receiver)
where other.site <> b.site and other.tier <= 2 and other.at_site = b.at_site
    and (other.tier = b.tier or other.network <> b.network)
"""

# Each receiver and chosen epoch that the user should know of, with the reason and the number of pairs.
_ASSUMPTIONS = """
select receiver, rank, reason, count(*) as pairs
from (
    select receiver, rank, case
        when pair in (select pair from rivals) then 'ambiguous'
        when not at_site then 'elsewhere'
        when not open then 'closed'
        when source_id > 0 and origin_time is null and pair in (
            select pair from contested where tier = 0
            group by pair, network, epoch_location having count(distinct station_id) > 1
        ) then 'timeless'
    end as reason
    from best anti join (from chosen where closed or rival_rank >= 0) using (pair)
)
where reason is not null
group by all
order by all
"""

# Stored paths on an epoch that suits their pair less than the chosen one, and that no other pair of the file has. Two
# paths are on one epoch where it has replaced another.
_FORMER_PATHS = """
select other.path_id as former_path_id, min(pair) as pair
from best b join contested other using (pair)
where (other.tier > b.tier or other.station_id = b.station_id) and other.network = b.network
    and other.path_id not in (select coalesce(path_id, 0) from best)
group by all
having former_path_id is not null
"""


@dataclass(frozen=True)
class EpochChoice:
    """The epoch that each pair was given, and the stored paths that give way as a result."""

    chosen: pa.Table
    """One row per pair, in order, with `pair`, `source_id`, `station_id`, `location` and these columns:

    - `rank`: the index of the chosen epoch among the receiver's candidates.
    - `path_id`: the stored path, or 0 if there is none yet.
    - `closed`: the epoch was not open at the event's time, and no coordinates vouch for it.
    - `rival_rank`: the index of a candidate at another site that suits the pair as well, or -1.
    """

    former_paths: pa.Table
    """`former_path_id` is a stored path on an epoch that no longer suits it, and `pair` is the pair that had it."""


def choose_epochs(
    session: Session,
    batch: Batch,
    stored_paths: str,
    pairs: pa.Table,
    receivers: list[Row],
    candidates: list[list[Row]],
    replace: bool,
) -> EpochChoice:
    """Choose an epoch for each pair, from those that `identity.candidate_epochs` gave for its receiver.

    `stored_paths` is what `path_moves.move_paths` returned. `pairs` has the columns `pair`, `receiver` (an index into
    `receivers` and `candidates`), `source_id` and `origin_time`, which may be null. Choices that rest on an assumption
    are noted in the batch.
    """
    session.register("pairs", pairs)
    register_candidates(session, receivers, candidates)
    of_pairs = session.table(_CANDIDATES.format(paths=stored_paths))

    # Most pairs have one candidate. The others are `contested`, and only those need to be ranked and compared.
    pair = of_pairs["pair"].to_numpy()
    is_contested = np.bincount(pair)[pair] > 1
    session.register("contested", of_pairs.filter(is_contested))
    uncontested = of_pairs.filter(~is_contested) if is_contested.any() else of_pairs
    session.register("best", pa.concat_tables([uncontested, session.table(_BEST.format(replace=replace))]))

    session.register("rivals", session.table(_RIVALS))
    chosen = session.table(_CHOSEN)
    session.register("chosen", chosen)

    for row in session.rows(_ASSUMPTIONS):
        receiver, epoch = receivers[row["receiver"]], candidates[row["receiver"]][row["rank"]]
        batch.note(f"{row['reason']} epoch", _describe_assumption(row["reason"], receiver, epoch, row["pairs"]))
    return EpochChoice(chosen, session.table(_FORMER_PATHS))


def register_candidates(session: Session, receivers: list[Row], candidates: list[list[Row]]) -> None:
    """Show the candidates of each receiver to SQL as the table `epochs`."""
    epochs = []
    for index, receiver in enumerate(receivers):
        of_receiver = {
            "receiver": index,
            "location": receiver["location"],
            "has_coordinates": receiver["lat"] is not None,
        }
        for rank, epoch in enumerate(candidates[index]):
            epochs.append(epoch | of_receiver | {"rank": rank, "epoch_location": epoch["location"]})
    session.register("epochs", pa.Table.from_pylist(epochs, _EPOCH_COLUMNS))


def _describe_assumption(reason: str, receiver: Row, epoch: Row, pair_count: int) -> str:
    station = f"station {full_code(receiver)} (line {receiver['line']})"
    events = "1 event" if pair_count == 1 else f"{pair_count:,} events"
    used = f"{describe_epoch(epoch)} {describe_dates(epoch)} is used"
    if reason == "ambiguous":
        return f"{station} could now be more than one station. For {events} it has paths already, so {used}"
    if reason == "elsewhere":
        away = f"{separation_km(receiver, epoch):,.1f} km"
        return f"{station} is given at a site that it did not have at the time of {events}: {used}, {away} away"
    if reason == "closed":
        return f"{station} has no epoch at the time of {events}: {used}, for its position"
    return f"{station} has several epochs, and there is no time for {events}: {used} until there is"
