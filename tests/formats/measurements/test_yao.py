import pytest
from format_samples import read_columns, reading_notes

from qstore.errors import InputError

STATIONS = "8.250000   46.000000\n8.500000   46.750000\n"
NAMES = ("event", "event_lat", "event_lon", "station", "station_lat", "station_lon", "period_s", "quantity", "value")


@pytest.mark.parametrize(
    ("name", "rows", "codes", "quantity"),
    [
        ("CDisp.S1-S2.DAT", "2.0 2.5\n3.0 0.000\n", ("S1", "S2"), "phase_velocity_km_s"),
        ("CDisp.T.S1_S2.dat", "2.0 2.5 0.000 1\n3.0 2.6 0.000 0\n", ("S1", "S2"), "phase_velocity_km_s"),
        ("GDisp.ZZ_S1_S2_30d.dat", "2.0 2.5 0.000 1\n3.0 0.000 0.000 0\n", (None, None), "group_velocity_km_s"),
    ],
)
def test_longitude_comes_first_and_rows_without_a_pick_are_no_data(tmp_path, name, rows, codes, quantity):
    expected = (codes[0], 46, 8.25, codes[1], 46.75, 8.5, 2, quantity, 2.5)
    assert read_columns(tmp_path / name, STATIONS + rows, *NAMES) == ("yao", [expected], [])
    assert "ignored: line 4, which the file marks as having no pick" in reading_notes(tmp_path / name)


def test_a_plain_curve_is_not_taken_for_a_pair_of_stations(tmp_path):
    with pytest.raises(InputError, match="no header line"):
        read_columns(tmp_path / "curve.txt", "10 3.1\n20 3.4\n30 3.7\n")


def test_under_another_name_phase_velocity_is_said_to_be_assumed(tmp_path):
    assert read_columns(tmp_path / "pair.dat", STATIONS + "2.0 2.5 0 1\n", "value") == ("yao", [(2.5,)], [])
    assert "taken as phase velocity, and not group velocity" in reading_notes(tmp_path / "pair.dat")
