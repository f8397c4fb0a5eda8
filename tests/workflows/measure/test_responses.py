"""The responses that `measure` is given are stored, and open epochs as those of a station list do."""

import logging

import pytest
from obspy import UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from synthetic_waves import SOURCE, on_equator, trace, wave
from waveform_folders import column, later, rows, write_events, write_mseed

DISTANCE_KM = 7000
LON = on_equator(DISTANCE_KM).lon
CHANGE = UTCDateTime(SOURCE.time) + 5 * 86400
START = CHANGE - 1000 * 86400
SPANS = (START, CHANGE), (CHANGE, None)


def station_xml(path, gains, channel_lon=LON, elevation_m=0):
    channels = [
        Channel(
            "LHZ",
            "",
            0,
            channel_lon,
            0,
            0,
            start_date=start,
            end_date=end,
            response=Response.from_paz([0j], [-0.01 + 0j], gain, input_units="M/S", output_units="COUNTS"),
        )
        for (start, end), gain in zip(SPANS, gains, strict=True)
    ]
    Inventory([Network("XX", [Station("AAA", 0, LON, elevation_m, channels)])]).write(str(path), "STATIONXML")
    return path


def resp(path, gains):
    lines = []
    for (start, end), gain in zip(SPANS, gains, strict=True):
        lines += [
            "B050F03 Station: AAA",
            "B050F16 Network: XX",
            "B052F03 Location: ??",
            "B052F04 Channel: LHZ",
            f"B052F22 Start date: {start.strftime('%Y,%j,%H:%M:%S')}",
            f"B052F23 End date: {end.strftime('%Y,%j,%H:%M:%S') if end else 'No Ending Time'}",
            "B053F03 Transfer function type: A",
            "B053F04 Stage sequence number: 1",
            "B053F05 Response in units lookup: M/S - velocity",
            "B053F06 Response out units lookup: COUNTS - counts",
            "B053F07 A0 normalization factor: 1",
            "B053F08 Normalization frequency: 1",
            "B053F09 Number of zeroes: 0",
            "B053F14 Number of poles: 0",
        ]
        for stage in (1, 0):
            lines += [
                "#  +--",
                f"B058F03 Stage sequence number: {stage}",
                f"B058F04 Gain: {gain}",
                "B058F05 Frequency of gain: 1",
                "B058F06 Number of calibrations: 0",
            ]
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.fixture
def measure(store, tmp_path):
    """Measure the event that is some days after `SOURCE`, with a plain list to place the station."""
    placing = tmp_path / "placing.csv"
    placing.write_text(f"network,station,lat,lon\nXX,AAA,0,{LON}\n")

    def run(days, responses):
        source = later(days)
        files = []
        for role, factor in (("observed", 0.8), ("synthetic", 1)):
            recorded = trace(0.02 * factor * wave(DISTANCE_KM), "XX.AAA..LHZ")
            recorded.stats.starttime += days * 86400
            files.append(write_mseed(tmp_path / f"{role}.mseed", [recorded]))
        return store.measure_pairs(
            *files,
            reference="prem",
            event=write_events(tmp_path / "event.csv", [source]),
            stations=[placing, responses],
            periods_s=[50],
            settings={"orbits": 1, "overtones": False},
        )["events"][0]

    return run


@pytest.mark.parametrize("write", [station_xml, resp])
def test_a_change_of_gain_puts_the_events_on_two_epochs_without_a_further_batch(store, measure, tmp_path, write):
    responses = write(tmp_path / "responses", [1e9, 2.5e9])
    reports = [measure(days, responses) for days in (1, 10)]

    assert [report["batch_id"] for report in reports] == [2, 4]
    assert column(store, "select gain from channel_epochs order by start_time") == pytest.approx([1e9, 2.5e9], 1e-5)
    starts = "select distinct event_time, start_time from observations join stations using (station_id) order by 1"
    assert [start for _, start in rows(store, starts)] == [None, CHANGE.datetime]


def test_a_response_that_is_corrected_while_measuring_names_the_models_that_used_it(store, measure, tmp_path):
    measure(1, station_xml(tmp_path / "old.xml", [1e9, 1e9]))
    terms = {"inversion.source_terms": False, "inversion.receiver_terms": False}
    store.invert("q", recipe="amplitude-map", settings={"inversion.basis": "constant", **terms})

    notes = " ".join(measure(10, station_xml(tmp_path / "new.xml", [2e9, 2e9]))["notes"])
    assert "gain 1e+09 to 2e+09" in notes
    assert "q@1 used these stations" in notes


@pytest.mark.parametrize(
    ("fault", "said"), [({"channel_lon": 0}, "whose position is used"), ({"elevation_m": 20_000}, "but not stored")]
)
def test_a_fault_in_a_response_file_is_said_and_does_not_stop_the_measuring(measure, tmp_path, caplog, fault, said):
    with caplog.at_level(logging.WARNING, "qstore"):
        assert measure(1, station_xml(tmp_path / "odd.xml", [1e9, 1e9], **fault))["measurements"] == 2
    assert said in caplog.text
