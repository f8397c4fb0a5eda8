"""Corrected positions of events and stations that have no names."""

import re

import pytest
from ingest_files import EVENTS, PLACED, Ingester, counts

TIMELESS = "event_lat,event_lon,station,station_lat,station_lon,period_s,q_spatial"
TIMED = "event_time," + TIMELESS
NOON = "2005-03-01T12:00:00,"


@pytest.fixture
def ingester(store, tmp_path):
    return Ingester(store, tmp_path)


def advised_conditions(report):
    return re.findall(r'qstore retract --where "(.*?)"', " ".join(report["notes"]))


@pytest.mark.parametrize(
    ("time", "corrected_lat", "name"),
    [("", 10.3, None), ("", -10, "q.csv"), (NOON, 11.5, None), (NOON, -10, None)],
)
def test_the_note_on_a_corrected_epicentre_gives_a_retraction_that_leaves_the_right_rows(
    ingester, time, corrected_lat, name
):
    header = TIMED if time else TIMELESS
    unchanged = time.replace("2005", "2006") + "50,60,A,30,40,50,300"
    ingester.measurements(header, f"{time}10,20,A,30,40,50,100", unchanged, name=name)
    report = ingester.measurements(header, f"{time}{corrected_lat},20,A,30,40,50,110", unchanged, name=name)

    (condition,) = advised_conditions(report)
    ingester.store.retract(where=condition, reason="relocated")
    assert ingester.live("value, event_lat") == [(110, corrected_lat), (300, 50)]


def test_the_note_on_a_corrected_station_reaches_both_ends_of_its_pairs(ingester):
    header = "source_is_station,event_lat,event_lon,station_lat,station_lon,period_s,phase_velocity_km_s"

    def pairs(lat):
        return f"true,{lat},20,11,21,5,3.1", f"true,12,22,{lat},20,5,3.2", "true,12,22,11,21,5,3.3"

    ingester.measurements(header, *pairs(10), name="pairs.csv")
    (condition,) = advised_conditions(ingester.measurements(header, *pairs(10.5), name="pairs.csv"))
    ingester.store.retract(where=condition, reason="relocated")
    assert ingester.live("value, event_lat, station_lat") == [(3.1, 10.5, 11), (3.2, 12, 10.5), (3.3, 12, 11)]


@pytest.mark.parametrize(
    "rows",
    [
        ["2005-03-01T15:00:00,10.3,20,A,30,40,50,110"],
        [NOON + "10.3,20,A,30,40,75,110"],
        [NOON + "10.3,20,A,30,40,50,110", NOON + "10,20,A,30,40,50,100"],
    ],
    ids=["an aftershock", "another period", "both in the file"],
)
def test_a_neighbour_that_repeats_no_measurement_is_not_taken_for_a_correction(ingester, rows):
    ingester.measurements(TIMED, NOON + "10,20,A,30,40,50,100")
    assert advised_conditions(ingester.measurements(TIMED, *rows)) == []


def test_retracting_first_works_too_and_needs_no_note(ingester):
    report = ingester.measurements(TIMELESS, "10,20,A,30,40,50,100")
    assert any("known by its position" in note for note in report["reading_notes"])
    ingester.store.retract(where="event = '@10.0,20.0'", reason="relocated")
    assert advised_conditions(ingester.measurements(TIMELESS, "10.3,20,A,30,40,50,100")) == []
    assert ingester.live("value, event_lat") == [(100, 10.3)]


def test_replace_moves_an_unnamed_event_of_the_same_time_with_all_its_measurements(ingester):
    old = TIMED, NOON + "10,20,A,30,40,50,100", NOON + "10,20,A,30,40,75,200"
    ingester.measurements(*old)
    report = ingester.measurements(TIMED, NOON + "10.3,20,A,30,40,50,110", replace=True)
    assert (counts(report), advised_conditions(report)) == ((1, 0, 0, 1), [])

    assert counts(ingester.measurements(*old, "")) == (0, 2, 0, 0)
    assert ingester.live("value, event_lat, event_id") == [(110, 10.3, 1), (200, 10.3, 1)]


def test_two_events_become_one_by_retracting_the_second_and_ingesting_it_under_the_firsts_name(ingester):
    ingester.events(EVENTS, "gc1,2005-03-01T12:00:00,10,20,15,6", "us2,2005-03-01T12:00:30,10.3,20,15,6")
    ingester.measurements(PLACED, "gc1,10,20,A,30,40,50,100", "us2,10.3,20,B,35,40,50,110")
    ingester.store.retract(where="event = 'us2'", reason="it is gc1")
    ingester.measurements(PLACED, "gc1,10,20,A,30,40,50,100", "gc1,10.3,20,B,35,40,50,110")
    assert ingester.live("value, event, event_lat") == [(100, "gc1", 10), (110, "gc1", 10)]
