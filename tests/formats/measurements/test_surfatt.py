import pytest
from format_samples import read_columns, reading_notes

CONTENT = "tt,stla,stlo,evla,evlo,dist,evtname,staname,period,weight,vel\n20,46.5,8.0,46.0,8.25,58.8,S1,S2,8,1,2.94\n"


@pytest.mark.parametrize(
    ("name", "columns", "quantity", "note"),
    [
        ("src_rec_file_gr.csv", None, "group_velocity_km_s", "'vel' as group_velocity_km_s"),
        ("src_rec_file_ph.csv", None, "phase_velocity_km_s", "'vel' as phase_velocity_km_s"),
        ("grid_graph.csv", "evtname=source_station", "phase_velocity_km_s", "and not group velocity"),
        ("a_ph.csv", "vel=group_velocity_km_s", "group_velocity_km_s", "'staname' as station. "),
    ],
)
def test_paths_join_named_stations_and_the_file_s_name_says_which_velocity(tmp_path, name, columns, quantity, note):
    names = ("source_is_station", "event", "event_lat", "event_lon", "station", "station_lat", "quantity", "value")
    result = read_columns(tmp_path / name, CONTENT, *names, columns=columns)
    assert result == ("surfatt", [(True, "S1", 46, 8.25, "S2", 46.5, quantity, 2.94)], [])
    assert note in reading_notes(tmp_path / name, columns=columns)


@pytest.mark.parametrize(
    "content",
    [
        CONTENT.upper(),
        CONTENT.replace(",", ";"),
        "Picks of 2020\n\n" + CONTENT,
        CONTENT.replace("evtname", '"evtname"'),
    ],
    ids=["capitals", "semicolons", "a title", "quotes"],
)
def test_a_file_that_a_spreadsheet_has_saved_is_still_group_velocity_between_stations(tmp_path, content):
    result = read_columns(tmp_path / "src_rec_file_gr.csv", content, "source_is_station", "event", "quantity", "value")
    assert result == ("surfatt", [(True, "S1", "group_velocity_km_s", 2.94)], [])
