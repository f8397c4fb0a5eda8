"""What a condition names in vain, and what a selection empties, is said."""

import pytest
from archives import ingest

from qstore import SolverError, Store
from qstore.store.archive import attach
from qstore.store.querying.session import open_session
from qstore.workflows.user_sql.notes import notes_on_condition

ROWS = [
    {"event": event, "event_time": f"200{number}-01-01T00:00:00", "event_lat": 10 * number, "event_lon": lon}
    | {"network": "XX", "station": station, "station_lat": -20, "station_lon": 100 + 10 * int(station[1])}
    | {"wave": wave, "period_s": period_s, "phase_velocity_km_s": 4.0, "quality": "good"}
    for number, (event, lon) in enumerate([("A", 179.5), ("B", 180.5), ("C", 20)])
    for station in ("S1", "S2", "S3", "S4")
    for wave in ("rayleigh", "love")
    for period_s in (50, 100)
]


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    store = Store.init(tmp_path_factory.mktemp("notes") / "store")
    ingest(store, ROWS)
    store.retract(where="station = 'S4'", reason="a test")
    return store


@pytest.fixture(scope="module")
def session(filled):
    with open_session(attach(filled.path)) as opened:
        yield opened


@pytest.mark.parametrize(
    ("condition", "unmatched"),
    [
        ("station not in ('S1', 'S22', 'it''s')", "'S22', 'it''s', which no live measurement has as station"),
        ("station != 'S4'", "'S4'"),
        ("'goood' = observations.QUALITY or quality = 'good'", "'goood', which no live measurement has as quality"),
        ("lower(network) = 'XX'", "'XX', which no live measurement has as lower(network)"),
        ("station || quality in ('S1good', 'S1bad')", "'S1bad',"),
        ("(network, station) in (('XX', 'S1'), ('YY', 'S1'))", "'YY, S1',"),
        ("event in ['A', 'Z']", "'Z',"),
        ("event = any(['A', 'Z'])", "'Z',"),
        ("station not like 'T%' and station like 'S_'", "'T%',"),
        ("period_s in (50, 75.0)", "'75.0',"),
        ("event_time in ('2000-01-01', '2000-01-02')", "'2000-01-02',"),
        ("event_id in (select event_id from events e where e.name in ('A', 'Z'))", "'Z', which no row of its subquery"),
    ],
)
def test_each_value_that_matches_nothing_is_named_and_no_other(session, condition, unmatched):
    (note,) = notes_on_condition(session, condition, "it")
    assert note.startswith(f"it names {unmatched}")


@pytest.mark.parametrize(
    "condition",
    [
        "station in ('S1', 'S2') and wave = 'love' and orbit = 1 and location = ''",
        "max(station) over (partition by event) = 'S9' or never_brought = 'x' or 'a' = 'b'",
        "event_lon between -180 and 180 and azimuth_deg < 360 and angle_between(event_lon, 179, 181)",
        "event_lon > 170 or event_lon < -170 or abs(event_lon) > 170 or abs(station_lon - 100) < 20",
    ],
)
def test_a_sound_condition_gets_no_note(session, condition):
    assert notes_on_condition(session, condition, "it") == []


@pytest.mark.parametrize(
    ("condition", "remedy"),
    [
        ("event_lon between 179 and 181", "event_lon, 179, 181"),
        ("station_lon not between 170 and -170", "station_lon, 170, -170"),
        ("event_lon > 170 and -170 >= event_lon", "event_lon, 170, -170"),
        ("back_azimuth_deg between -10 and 10", "back_azimuth_deg, -10, 10"),
        ("abs(azimuth_deg - 355) < 10", "azimuth_deg, 345, 365"),
        ("event_lon > 200", "event_lon, FROM, TO"),
    ],
)
def test_a_range_across_the_wrap_points_to_angle_between(session, condition, remedy):
    (note,) = notes_on_condition(session, condition, "it")
    assert note.endswith(f"angle_between({remedy})")


def test_what_a_selection_empties_is_named_and_what_is_of_another_kind_is_not(filled):
    def notes(where, **settings):
        return filled.select("s", recipe="phase-map", where=where, settings=settings)["notes"]

    assert notes("event != 'C' and station != 'S2' and period_s < 70") == [
        "nothing is kept at 100 s",
        "nothing is kept of 1 of 3 events: C",
        "nothing is kept of 1 of 3 stations: XX.S2",
    ]
    assert notes("not (event = 'A' and station = 'S1')", **{"selection.periods_s": [50]}) == []
    assert notes("wave != 'love'", **{"selection.wave": "any"}) == ["nothing is kept of love mode 0"]
    assert notes("wave != 'love' or period_s < 70", **{"selection.wave": "any"}) == [
        "nothing is kept of love mode 0 at 100 s"
    ]
    assert notes("event != 'A' or station = 'S1'", **{"selection.min_per_event": 2}) == [
        "nothing is kept of 1 of 3 events: A"
    ]


def test_every_command_with_a_condition_passes_the_note_on(filled, cli, tmp_path):
    where = "station in ('S1', 'S22')"
    assert "'S22'" in cli("--store", filled.path, "select", "s", "--recipe", "phase-map", "--where", where).out
    assert "'S22'" in cli("--store", filled.path, "retract", "--where", where, "--reason", "x", "--dry-run").out
    options = {"quantity": "phase_velocity_km_s", "periods_s": [50], "on": "stored", "output": tmp_path / "made.csv"}
    assert "'S22'" in filled.synth(where=where, **options)["notes"][0]
    with pytest.raises(SolverError, match=r"nothing to invert.*angle_between\(event_lon, 170, -170\)"):
        filled.invert("c", recipe="phase-map", where="event_lon between 170 and -170")


def test_a_built_in_rule_is_not_doubted_for_allowing_a_wave_that_the_store_lacks(store):
    rows = [row | {"ln_amplitude_ratio": 0.1} for row in ROWS if row["wave"] == "rayleigh"]
    ingest(store, [{key: row[key] for key in row if key != "phase_velocity_km_s"} for row in rows])
    settings = {"selection.min_per_event": 0, "selection.min_per_station": 0}
    assert store.select("s", recipe="qrfsi12", settings=settings)["notes"] == []
    notes = store.select("s", recipe="qrfsi12", settings=settings, where="wave in ('rayleigh', 'love')")["notes"]
    assert sum("names 'love'" in note for note in notes) == 1


def test_an_earth_model_that_does_not_exist_is_named_even_if_nothing_needs_it(filled):
    (note,) = filled.select("s", recipe="phase-map", settings={"reference.earth": "mars"})["notes"]
    assert note.startswith("reference.earth is mars, which is neither built in nor a file")
