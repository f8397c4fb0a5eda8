"""What the readers of models, curves and points ignore or assume is said, and what cannot be true is refused."""

import numpy as np
import pytest
import xarray

from qstore.arguments import spelled_by
from qstore.cli.flags import as_flag
from qstore.errors import InputError
from qstore.formats.measurements.dispersion_curves import read_curve, read_layered_model
from qstore.formats.models.earth_models import load_earth
from qstore.formats.models.grid_quantities import check_possible
from qstore.formats.models.grids import read_grid, read_grid_with_notes
from qstore.formats.models.kernel_tables import read_kernel_table
from qstore.formats.overlays.hotspots import read_hotspots
from qstore.formats.side_files import without_options
from qstore.formats.tabular.points import read_points

WITH_PERIOD = "20 41 8 3.1\n20 40 8 3.2\n21 41 8 3.3\n21 40 8 3.4\n"
NODES = WITH_PERIOD.replace(" 8 ", " ")
DECK = """two layers
 1 1.0 1
 4 0 2
       0 11000 10000    0 57823   0 10000    0 1
 3480000 11000 10000    0 57823   0 10000    0 1
 3480000  5500 13000 7000 57823 300 13000 7000 1
 6371000  3300  8000 4400 57823 100  8200 4600 0.9
"""
KERNELS = """wave,period_s,l,group_velocity_km_s,q_temporal,depth_top_km,depth_bottom_km,W_mu,W_vs,W_rho
S,100,97,3.8,120,0,100,0.4,0.5,0
S,100,97,3.8,120,100,300,0.55,0.6,0
"""


@pytest.fixture
def written(tmp_path):
    def write(text, name="file.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def test_a_third_column_that_is_the_period_is_not_the_map(store, written):
    report = store.ingest_model(written(WITH_PERIOD), name="c", period_s=8)
    assert store.sample("c", {"lat": [40.0], "lon": [20.0]})["value"].to_pylist() == pytest.approx([3.2])
    assert "taken as lon, lat, period_s, value" in report["reading_notes"][0]
    with pytest.raises(InputError, match=r"third column is 8 throughout.*lon,lat,period_s,value"):
        store.ingest_model(written(WITH_PERIOD), name="d", period_s=10)


def test_the_summary_of_a_grid_says_what_is_ignored_and_assumed(cli, store, written):
    path = written(NODES.replace("\n", " 0.1\n").replace("3.4", "-999"), "love_20.xyz")
    out = cli("--store", store.path, "ingest", "model", path, "--name", "c", "--period", "20").out
    for note in (
        "taken as lon, lat, value",
        "ignored columns: 'column_4'",
        "-999 is taken as no value",
        "rayleigh mode 0",
    ):
        assert note in out


def test_a_wave_in_a_maps_name_is_pointed_out_and_never_changes_what_is_stored(store, written):
    def ingest(file_name, name, period_s, **options):
        report = store.ingest_model(written(NODES, file_name), name=name, period_s=period_s, **options)
        (wave,) = store.sql("select recipe ->> '$.selection.wave' from model_versions order by -version_id limit 1")[0]
        return wave.as_py(), any("say love" in note for note in report["notes"])

    assert ingest("c_20.xyz", "c", 20) == ("rayleigh", False)
    assert ingest("love_30.xyz", "c", 30) == ("rayleigh", True)
    assert ingest("love_30.xyz", "r", 30, wave="rayleigh") == ("rayleigh", False)
    assert ingest("rayleigh_30.xyz", "l", 30, wave="love") == ("love", False)


def test_a_table_gives_its_own_wave_and_mode(written):
    grid = read_grid(written("lon lat value wave mode\n" + NODES.replace("\n", " Love 1\n")), period_s=20)
    assert (grid.attrs["wave"], grid.attrs["mode"]) == ("love", "1")


def test_netcdf_says_what_it_leaves_and_refuses_frequencies(tmp_path):
    values = (("z", "lat", "lon"), np.full((2, 2, 2), 4.5))
    places = {"lat": [0.0, 1], "lon": [0.0, 1]}
    xarray.Dataset({"vsv": values, "vsh": values}, places | {"z": [50.0, 100]}).to_netcdf(tmp_path / "v.nc")
    _, (assumed, ignored) = read_grid_with_notes(tmp_path / "v.nc", variable="vsv")
    assert "z states no unit, and is taken as depth in km" in assumed and "ignored variables: vsh" in ignored

    maps = xarray.Dataset({"c": values}, places | {"z": ("z", [5.0, 10], {"units": "mHz"})}).rename(z="period")
    maps.to_netcdf(tmp_path / "c.nc")
    with pytest.raises(InputError, match="mhz, which cannot be period_s"):
        read_grid(tmp_path / "c.nc")


@pytest.mark.parametrize(
    ("quantity", "possible", "too_low", "too_high"),
    [
        ("phase_velocity_km_s", 3.5, 0.0035, 3500),
        ("q_spatial", 150, 0.007, 1e20),
        ("inverse_q_mu", -0.002, -7, 150),
        ("vs_km_s", 0, -1.5, 4500),
        ("dvs_percent", -4, -200, 4500),
        ("moho_depth_km", 35, -35, 35000),
        ("age_myr", 80, -5, 8e7),
    ],
)
def test_a_value_that_cannot_be_is_refused_at_both_ends_with_its_place(tmp_path, quantity, possible, too_low, too_high):
    def check(value):
        grid = xarray.DataArray([[possible, np.nan], [value, possible]], {"lat": [1, 2], "lon": [3, 4]})
        check_possible(tmp_path, grid, quantity)

    check(possible)
    for value in (too_low, too_high):
        with pytest.raises(InputError, match=f"{quantity} is .* at lat 2, lon 3, outside"):
            check(value)


def test_an_impossible_grid_is_not_stored(store, written):
    with pytest.raises(InputError, match="Is it Q, or 1000/Q"):
        store.ingest_model(written(NODES), name="q", period_s=50, quantity="inverse_q_spatial")
    assert store.status()["model_versions"] == 0


def test_a_count_above_the_rows_is_checked(written):
    for count in ("4", "2 2"):
        assert read_grid(written(f"{count}\nlon lat c\n{NODES}")).value.count() == 4
    for count in ("6", "3 2"):
        with pytest.raises(InputError, match=r"line 1: .* rows are announced, but 4 follow"):
            read_grid(written(f"{count}\nlon lat c\n{NODES}"))
    assert "line 1 is ignored" in read_grid_with_notes(written(f"1\n{NODES}"))[1][-1]


@pytest.mark.parametrize("label", ["Total", "TOTAL:", "Average"])
def test_a_total_is_no_point(written, label):
    with pytest.raises(InputError, match="line 4: the row looks like a spreadsheet's total"):
        read_points(written(f"site,lat,lon\nA,10,20\nB,12,30\n{label},22,50\n"))
    assert len(read_points(written("site,lat,lon\nSUM,10,20\nTotal Eclipse,12,30\n"))) == 2


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (load_earth, DECK.replace(" 100 ", " 0.01 "), "line 7: Qmu is 0.01"),
        (load_earth, DECK.replace("1 1.0 1", "50 1 1"), "anisotropy flag is 50"),
        (read_kernel_table, KERNELS.replace(",120,", ",0.008,"), "line 2: q_temporal is 0.008"),
        (read_kernel_table, KERNELS.replace(",97,", ",9700,"), "come out as 0.0413"),
        (read_kernel_table, KERNELS.replace("0.4,", "-0.2,"), "a Q kernel is negative"),
        (read_kernel_table, KERNELS.replace("0.6,", "60,"), "Vs kernel integrates to 60.5"),
        (read_curve, "period,c,sigma\n20,0.0035,0.02\n", "line 2: phase_velocity_km_s is 0.0035"),
        (read_curve, "period,c,sigma\n20000,3.5,0.02\n", "line 2: period_s is 20000"),
        (lambda path: read_curve(path, sigma_km_s=-1), "period,c\n20,3.5\n", "Give a positive error"),
        (read_layered_model, "thickness,vs\n2000,3\n2000,4\n0,4.5\n", "line 4: this layer would lie in the core"),
        (read_points, "lat,lon,period_s\n1,2,1e9\n", "line 2: period_s"),
    ],
)
def test_what_cannot_be_true_is_refused(written, reader, text, message):
    with pytest.raises(InputError, match=message):
        reader(written(text))


@pytest.mark.parametrize(
    ("reader", "text", "notes"),
    [
        (load_earth, DECK.replace("1 1.0 1", "0 -1 1"), ["after the first 6 are ignored", "no physical dispersion"]),
        (load_earth, DECK.replace("57823 300", "0.5 300"), ["Q is below 1 in 1 solid rows"]),
        (load_earth, DECK.replace("4 0 2", "4 1 3"), ["announced as rows 2 to 3, but rows 1 to 2 are fluid"]),
        (read_kernel_table, KERNELS, ["ignored columns: 'w_rho'", "taken as fundamental", "no column w_kappa"]),
        (read_layered_model, "depth,vs,vp\n0,3,6\n30,4.5,8\n", ["top of each layer", "'vp'", "Moho is taken at 30"]),
        (read_points, "lat,lon,depth\n1,2,100\n", ["'depth' is taken to be in km"]),
        (read_hotspots, "10 20\n", ["longitude is taken to come before latitude"]),
    ],
)
def test_a_file_without_a_report_has_its_notes_logged_once(written, caplog, reader, text, notes):
    path = written(text)
    for _ in range(2):
        reader(path)
    assert [caplog.text.count(note) for note in notes] == [1] * len(notes)
    assert "`columns" not in caplog.text


def test_numbers_that_could_be_a_points_period_are_not_passed_over_in_silence(written, caplog):
    read_points(written("site,lat,lon,T\nA,1,2,50\n"))
    assert "no meaning given to them: 't'. If one is a period" in caplog.text


def test_a_curves_summary_says_what_is_ignored_and_assumed(cli, store, written):
    path = written("period,velocity,sigma,kind\n20,3.5,0.02,group\n")
    out = cli("--store", store.path, "measure", "curve", path, "--name", "line", "--at", "0,0").out
    for note in ("'velocity' is taken as phase velocity", "ignored columns: 'kind'", "Rayleigh", "fundamental"):
        assert note in out


def test_a_commented_header_gives_the_order_of_a_hotspots_coordinates(written):
    assert read_hotspots(written("# lat lon name\n64 -17 Iceland\n")).tolist() == [[-17, 64]]


@pytest.mark.parametrize(
    ("reader", "text", "advice"),
    [
        (read_kernel_table, "1 2 3\n4 5 6\n", "no header line. Say in the file's header"),
        (read_layered_model, "depth,speed\n0,3\n", "no column for vs_km_s.* Say in the file's header"),
        (without_options()(read_curve), "period,c\n20,3.5\n", "no sigma_km_s. Add that column"),
        (without_options()(read_grid), "lon lat a b\n" + WITH_PERIOD, "'a', 'b'. Give a file whose only values"),
    ],
)
def test_no_option_is_advised_where_the_command_has_none(written, reader, text, advice):
    with spelled_by(as_flag), pytest.raises(InputError, match=advice) as raised:
        reader(written(text))
    assert " --" not in str(raised.value)
