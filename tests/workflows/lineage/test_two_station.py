"""An earthquake is followed into the paths between two stations that recorded it."""

import pytest
from archives import column, ingest, write

from qstore import InputError, Store

LON = {"P1": 50, "P2": 55, "P3": 58}
PAIRS = [("P1", "P2"), ("P1", "P3"), ("P2", "P3")]


def pair_rows(heading, earthquake, velocity_km_s):
    return [
        {heading: earthquake, "source_station": near, "source_lat": 0, "source_lon": LON[near]}
        | {"station": far, "station_lat": 0, "station_lon": LON[far], "period_s": 40}
        | {"phase_velocity_km_s": velocity_km_s + 0.01 * number}
        for number, (near, far) in enumerate(PAIRS)
    ]


@pytest.fixture(scope="module")
def paired(tmp_path_factory):
    """Measurements 1 to 7 are of QK1, 8 to 10 of QK2, 11 to 13 of an unlisted 4711, and 14 to 16 of ambient noise."""
    folder = tmp_path_factory.mktemp("pairs")
    store = Store.init(folder / "store")
    first = {"name": "QK1", "origin_time": "2015-03-04T05:06:07", "lat": 0, "lon": 0}
    second = {"name": "QK2", "origin_time": "2018-01-01T00:00:00", "lat": 0, "lon": 10}
    store.ingest_events(write(folder / "events.csv", [first, second]))
    store.ingest_events(write(folder / "aliases.csv", [first | {"name": "us1000abcd"}]))

    direct = {"event": "QK1", "station": "P3", "station_lat": 0, "station_lon": 58, "period_s": 40}
    ingest(store, [direct | {"phase_velocity_km_s": 3.85}])
    ingest(store, pair_rows("earthquake", "QK1", 3.8))
    ingest(store, pair_rows("event", "us1000abcd", 3.9) + pair_rows("event", "QK2", 4.0))
    ingest(store, pair_rows("evid", 4711, 4.1))
    ingest(store, pair_rows("remark", "noise", 3.7))
    store.invert("c", recipe="phase-map", settings={"inversion.damping": 1, "inversion.cell_deg": 10})
    return store


@pytest.mark.parametrize(
    ("name", "ids"), [("QK1", range(1, 8)), ("us1000abcd", range(1, 8)), ("QK2", [8, 9, 10]), ("4711", [11, 12, 13])]
)
def test_why_impact_and_retract_follow_an_earthquake_under_any_name(paired, name, ids):
    story = paired.why("c", event=name)
    assert sorted(story["measurement_id"].to_pylist()) == list(ids) and all(story["used"].to_pylist())
    assert paired.impact(event=name).select(["model", "measurements"]).to_pylist() == [
        {"model": "c@1", "measurements": len(ids)}
    ]
    assert paired.retract(where=f"event = '{name}'", reason="a test", dry_run=True)["rows_retracted"] == len(ids)


def test_an_unknown_earthquake_is_still_an_error(paired):
    with pytest.raises(InputError, match="no event 'QK3'"):
        paired.impact(event="QK3")


@pytest.mark.parametrize(
    ("where", "count"),
    [
        ("event = 'QK1' and station = 'P2'", 2),
        ("event not in ('QK1', 'QK2')", 6),
        ("event like 'QK%'", 10),
        ("event = 'P2'", 5),
        ("event_id = 2", 3),
        ("event_id is null", 15),
        ("event_time >= '2016-01-01'", 3),
    ],
)
def test_a_retraction_means_the_earthquake_only_where_it_names_one(paired, where, count):
    assert paired.retract(where=where, reason="a test", dry_run=True)["rows_retracted"] == count


def test_a_retraction_withdraws_the_pairs_and_says_so(paired, tmp_path):
    paired.backup(tmp_path / "copy")
    copy = Store(tmp_path / "copy")
    assert copy.retract(where="event = 'QK1'", reason="mislocated")["notes"] == [
        "6 of them are on paths between two stations"
    ]
    assert column(copy, "select measurement_id from observations order by 1") == list(range(8, 17))


def test_why_at_lists_pairs_under_their_earthquake_and_at_both_stations(paired):
    report = paired.why_at("c", 0, 54, top=0)
    by_event = {row["event"]: row["measurements"] for row in report["events"]}
    assert by_event == {column(paired, "select event from events order by event_id")[0]: 7} | {
        "QK2": 3,
        "4711": 3,
        "P1": 2,
        "P2": 1,
    }
    assert {row["station"]: row["measurements"] for row in report["stations"]} == {"P1": 10, "P2": 10, "P3": 11}
    for group in ("events", "stations"):
        assert sum(row["contribution"] for row in report[group]) == pytest.approx(report["anomaly"], rel=1e-6)


def test_a_rule_is_told_of_the_pairs_and_the_aliases_that_it_misses(paired):
    in_use, alias = column(paired, "select event from events order by event_id")[0], {"QK1", "us1000abcd"}
    (alias,) = alias - {in_use}
    notes = "\n".join(paired.select("s", recipe="phase-map", where=f"event != '{alias}'")["notes"])
    assert f"{alias} is {in_use}" in notes and "does not reach 6 two-station measurements" in notes


@pytest.mark.parametrize(
    ("where", "missed"),
    [
        ("event not like 'QK%'", 12),
        ("event not in (select event from events where lon = 10)", 12),
        ("event != 'QK1' and earthquake is distinct from 'QK1'", 0),
        ("event != 'P1'", 0),
    ],
)
def test_a_rule_is_told_of_the_pairs_however_it_picks_earthquakes_and_not_once_it_reaches_them(paired, where, missed):
    notes = [note for note in paired.select("s", recipe="phase-map", where=where)["notes"] if "two-station" in note]
    assert [f"does not reach {missed} " in note for note in notes] == [True] * bool(missed)
