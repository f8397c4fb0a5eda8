"""What a reader ignores or assumes is said in the report of an ingest, and kept with the batch."""

import pytest
from ingest_files import Ingester

PATH = "event,station,lat1,lon1,lat2,lon2"
STATED = {"wave": "R1", "mode": 0}


@pytest.fixture
def ingester(store, tmp_path):
    return Ingester(store, tmp_path)


def test_a_file_that_leaves_no_doubt_has_no_reading_notes(ingester):
    report = ingester.measurements(f"{PATH},period_s,phase_velocity_m_s,", "E,A,1,2,3,4,50,3900,", **STATED)
    assert report["reading_notes"] == []


def test_a_bare_velocity_a_unit_and_the_usual_wave_are_said_to_be_assumed(ingester):
    lines = f"{PATH},period,vel,dv,junk", "E,A,1,2,3,4,50,3.9,0.1,x"
    notes = ingester.measurements(*lines, columns="junk=-", mode=0)["reading_notes"]

    assert [note.split(". ")[0] for note in notes] == [
        "column 'period' is taken to be in s",
        "column 'vel' is taken as phase velocity, and not group velocity, in km/s",
        "kept as extra columns, with no meaning given to them: 'dv'",
        "assumed where the file does not say: Rayleigh waves, the minor arc",
    ]
    assert sorted(ingester.ask("select message from batch_notes where kind = 'reading'")) == sorted(notes)
    assert ingester.doubts("reading") == []

    (preview,) = ingester.store.ingest_measurements(ingester.write(*lines), columns="junk=-", mode=0, dry_run=True)
    assert preview["reading_notes"] == notes


def test_a_bare_velocity_is_also_noticed_in_the_long_form(ingester):
    report = ingester.measurements(f"{PATH},period_s,quantity,value", "E,A,1,2,3,4,50,velocity_m_s,3900", **STATED)
    assert report["reading_notes"] == ["quantity 'velocity_m_s' is taken as phase velocity, and not group velocity"]


def test_the_ignored_columns_of_event_and_station_lists_are_named(ingester):
    unit, ignored = ingester.events("name,lat,lon,depth,Region,rms", "A,1,2,30,Fiji,0.5")["reading_notes"]
    assert unit == "column 'depth' is taken to be in km"
    assert ignored.startswith("ignored columns: 'Region', 'rms'. ")

    unit, ignored = ingester.stations("station,lat,lon,elev,opened", "S,1,2,300,2005")["reading_notes"]
    assert unit == "column 'elev' is taken to be in m"
    assert ignored.startswith("ignored columns: 'opened'. ")


@pytest.mark.parametrize(("date", "first"), [("03.04.2005", "day"), ("04/23/2005", "month")])
def test_an_order_of_day_and_month_that_was_not_given_is_said(ingester, date, first):
    (note,) = ingester.events("name,origin_time,lat,lon", f"A,{date} 10:00Z,1,2")["reading_notes"]
    assert note.startswith(f"dates are taken to have the {first} first")


def test_the_same_bytes_under_a_name_with_another_meaning_are_other_measurements(ingester):
    lines = "tt,staname,stla,stlo,evtname,evla,evlo,period,vel", "20,S2,46.5,8,S1,46,8,10,2.8"
    for name in ("pairs_ph.csv", "pairs_gr.csv"):
        ingester.measurements(*lines, name=name)
    assert sorted(ingester.live("quantity")) == ["group_velocity_km_s", "phase_velocity_km_s"]
    assert ingester.measurements(*lines, name="copy/pairs_ph.csv")["notes"] == ["already in the store as batch 1"]


@pytest.mark.parametrize(
    ("headings", "cells", "is_said"),
    [
        ("time", "2005-01-31 12:30", True),
        ("time", "20050131123000", True),
        ("year,month,day,hour", "2005,1,31,12", True),
        ("time", "2005-01-31", False),
        ("time", "2005-01-31T12:30:00Z", False),
        ("time", "2005-01-31T12:30:00.5-08:00", False),
        ("date,time", "2005-01-31,12:30 +0900", False),
    ],
)
def test_a_time_of_day_without_an_offset_is_said_to_be_taken_as_utc(ingester, headings, cells, is_said):
    (report,) = ingester.store.ingest_events(ingester.write(f"lat,lon,{headings}", f"1,2,{cells}"), dry_run=True)
    assert any("taken as UTC" in note for note in report["reading_notes"]) == is_said


def test_a_file_is_read_again_when_one_beside_it_changes_and_the_note_withdraws_what_that_replaces(ingester):
    def ingest(periods):
        ingester.write("data.dat c: data", "2 c: kmaxRc", periods, name="DSurfTomo.in")
        return ingester.measurements("# 25 121 1 2 0", "26 122 3.1", "# 25 121 2 2 0", "26 122 3.2", name="data.dat")

    ingest("5 80")
    assert ingest("5 80")["notes"] == ["already in the store as batch 1"]
    (note,) = ingest("5 8")["notes"]
    assert "read with another DSurfTomo.in" in note
    ingester.store.retract(where=note.split('"')[1], reason="reread")
    assert ingester.live("period_s, value") == [(5, 3.1), (8, 3.2)]

    (ingester.folder / "DSurfTomo.in").unlink()
    assert ingester.store.ingest_measurements(ingester.folder / "data.dat")[0]["rows_known"] == 2


@pytest.mark.parametrize(("quantity", "noise"), [("q_spatial", 15), ("phase_velocity_km_s", 2)])
def test_synth_leaves_out_and_counts_any_value_that_an_ingest_would_refuse(store, tmp_path, quantity, noise):
    output = tmp_path / "noisy.csv"
    report = store.synth(quantity=quantity, periods_s=[50], paths=60, noise=noise, output=output)
    (ingested,) = store.ingest_measurements(output)
    assert 0 < ingested["rows_stored"] < 60
    assert any(note.startswith(f"{60 - ingested['rows_stored']} left out") for note in report["notes"])
