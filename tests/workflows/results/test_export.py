import json

import netCDF4
import numpy as np
import pyarrow.parquet as pq
import pyshtools
import pytest
import xarray as xr
from appraised import copy_of, import_grid

import qstore
from qstore.earth.sphere import geocentric_lat
from qstore.errors import InputError
from qstore.formats.export.emc import AUTHOR_ATTRIBUTES

PLACES = {"lat": [-61.0, 3, 47], "lon": [-171.0, 5, 99]}
IDENTITY = (
    "event, event_time, event_lat, event_lon, source_id < 0, network, station, location, station_lat, station_lon"
)
ROWS = f"select {IDENTITY}, period_s, wave, mode, orbit, component, quantity, value, sigma"


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    maps, volume = (copy_of(kind, tmp_path_factory.mktemp(kind)) for kind in ("maps", "volume"))
    return {"q": maps, "a": maps, "c": maps, "truth": maps, "v": volume}


@pytest.mark.parametrize("model", ["q", "c", "truth", "v"])
def test_netcdf_opens_in_xarray_meets_the_emc_rules_and_imports_back_the_same(stores, store, tmp_path, model):
    source, file = stores[model], tmp_path / "model.nc"
    made = source.export(model, file, attributes={"author_name": "Ekström"})
    assert made["not_stated"] == list(AUTHOR_ATTRIBUTES)[1:]
    original = source.model(model)
    with xr.open_dataset(file) as opened:
        grid = opened[original.quantity]
        assert grid.dims == ("depth" if model == "v" else "period", "latitude", "longitude")
        assert all({"long_name", "units", "display_name"} <= set(own.attrs) for own in opened.data_vars.values())
        assert {"title", "id", "model", "summary", "data_revision", "reference", "grid_ref", "grid_dim"} <= set(
            opened.attrs
        )
        assert (opened.author_name, opened.geospatial_lat_max) == ("Ekström", float(opened.latitude[-1]))
        assert "SYNTHETIC" in opened.summary
        assert isinstance(opened.year, str) and opened.reference_pid.startswith("doi:")
        assert {own.dims for own in opened.data_vars.values()} == {grid.dims}
        assert json.loads(opened.qstore_provenance)["recipe"] == source.show(model)["recipe"]
    with netCDF4.Dataset(file) as raw:
        assert raw.file_format == "NETCDF4_CLASSIC"
        # What GMT goes by: the first grid, its stated range, and the edges of the cells.
        first = next(variable for variable in raw.variables.values() if variable.ndim > 1)
        assert first.name == original.quantity
        assert list(first.actual_range) == [original.value.min(), original.value.max()]
        assert (raw.node_offset, *raw["longitude"].actual_range, *raw["latitude"].actual_range) == (
            1,
            -180,
            180,
            -90,
            90,
        )
    store.ingest_model(file, name="back")
    back = store.model("back")
    assert back.quantity == original.quantity
    xr.testing.assert_equal(back.value, original.value)


@pytest.mark.parametrize(
    ("model", "level", "to_value", "tolerance"),
    [
        ("q", {"period_s": 100}, np.exp, 1e-12),
        ("a", {"period_s": 50}, np.asarray, 1e-12),
        ("v", {"depth_km": 133}, np.asarray, 1e-12),
        ("truth", {"period_s": 50}, np.exp, 0.01),
    ],
)
def test_pyshtools_evaluates_the_coefficients_to_what_sample_gives(stores, tmp_path, model, level, to_value, tolerance):
    stores[model].export(model, tmp_path / "map.sh", **level)
    read = pyshtools.SHCoeffs.from_file(str(tmp_path / "map.sh"), format="shtools", normalization="ortho", csphase=1)
    theirs = read.expand(lat=geocentric_lat(PLACES["lat"]), lon=np.array(PLACES["lon"]))
    np.testing.assert_allclose(to_value(theirs), stores[model].sample(model, PLACES, **level)["value"], rtol=tolerance)


def test_xyz_has_the_models_values_and_a_band_leaves_only_its_degrees(stores, tmp_path):
    store = stores["q"]
    store.export("q", tmp_path / "q.xyz", period_s=100)
    lon, lat, value, _ = np.loadtxt(tmp_path / "q.xyz")[::97].T
    np.testing.assert_allclose(value, store.sample("q", {"lat": lat, "lon": lon}, period_s=100)["value"], rtol=1e-12)
    store.export("q", tmp_path / "band.nc", period_s=100, degrees=(3, 4))
    store.ingest_model(tmp_path / "band.nc", name="band")
    ratios = [row["amplitude_ratio"] for row in store.compare("band", "q", degrees=(1, 6))["degrees"]]
    np.testing.assert_allclose(ratios, [0, 0, 1, 1, 0, 0], atol=1e-3)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_awkward_data_come_back_the_same_and_hold_no_formula(store, tmp_path, ending):
    (tmp_path / "events.csv").write_text(
        "event,event_time,event_lat,event_lon,network,station,location,station_lat,station_lon,period_s,"
        "phase_velocity_km_s,sigma,remark\n"
        '=1+1,2010-01-02T03:04:05.5,10,20,NA,@SUM,00,-30.123456789,40,50,3.9000000000000004,0.01,"a, ""b"""\n'
        "-x,2011-01-01,0,179.5,IU,1E10,,5,-170,33.333333333,4.1,,\n"
        "far,2012-01-01,0,0,IU,OUT,,1,170,50,4,,\n"
    )
    (tmp_path / "pairs.csv").write_text(
        "source_network,source_station,source_lat,source_lon,network,station,station_lat,station_lon,period_s,"
        "phase_velocity_km_s\nXX,A,1,2,XX,B,3,4,20,3.5\n"
    )
    store.ingest_measurements([tmp_path / "events.csv", tmp_path / "pairs.csv"])
    store.select("good", recipe="phase-map", where="distance_deg < 150")
    file = tmp_path / f"data.{ending}"
    assert store.export("good", file)["rows"] == 3
    if ending == "csv":
        assert not any(line.startswith(("=", "-")) or ",@" in line for line in file.read_text().splitlines())
    other = qstore.Store.init(tmp_path / "other")
    other.ingest_measurements(file)
    query = f"{ROWS}, remark from observations where distance_deg < 150 order by all"
    assert other.sql(query).to_pylist() == store.sql(query).to_pylist()


def test_data_are_those_of_the_versions_day_with_their_verdicts(stores, tmp_path):
    store = stores["q"]
    store.export("q@1", tmp_path / "all.parquet", rejected=True)
    table, shown = pq.read_table(tmp_path / "all.parquet"), store.show("q@1")
    assert len(table) == shown["measurements"] < store.show("q@2")["measurements"]
    reasons = table["reason"].to_pylist()
    assert reasons.count("distance") == next(step["rejected"] for step in shown["funnel"] if step["name"] == "distance")
    assert table.filter(table["kept"])["ln_focusing"].null_count == 0


def test_command_line_says_which_attributes_are_still_to_state(stores, cli):
    at = "--store", stores["q"].path
    out = cli(*at, "export", "q", "q.nc", "--attribute", "author_name=A = B").out
    assert "author_institution" in out and "author_name" not in out
    assert cli(*at, "export", "q", "q.json", "--json").json()["format"] == "prov"
    assert "Write it as" in cli(*at, "export", "q", "q.nc", "--attribute", "author_name").err


@pytest.mark.parametrize(
    ("model", "file", "options", "message"),
    [
        ("q", "q.grd", {}, "cannot tell what to write"),
        ("q", "q.sh", {}, "Give one `period_s`"),
        ("q", "q.csv", {"period_s": 50}, "`period_s` does nothing for csv"),
        ("q", "q.xyz", {"variable": "sigma"}, "no map of sigma"),
        ("q", "absent/q.nc", {}, "does not exist"),
        ("truth", "t.csv", {}, "was imported"),
        ("v", "v.nc", {"depth_km": 2000}, "nothing at 2000 km"),
    ],
)
def test_export_that_cannot_be_made_says_why_and_writes_nothing(stores, tmp_path, model, file, options, message):
    with pytest.raises(InputError, match=message):
        stores[model].export(model, tmp_path / file, **options)
    assert not list(tmp_path.iterdir())


def test_export_cannot_overwrite_the_stores_own_files(stores):
    with pytest.raises(InputError, match="store's own files"):
        stores["q"].export("q", stores["q"].path / "qstore.json")


def test_netcdf_brings_its_wave_and_mode_back(store, tmp_path):
    store.synth(quantity="phase_velocity_km_s", wave="love", mode=1, periods_s=[50], paths=10, truth="love")
    store.export("love", tmp_path / "love.nc")
    store.ingest_model(tmp_path / "love.nc", name="back")
    assert store.show("back")["recipe"]["selection"] == {"wave": "love", "mode": 1}


def test_netcdf_names_no_wave_or_mode_that_was_only_assumed(store, tmp_path):
    import_grid(store, "c", "phase_velocity_km_s", 4.0, period_s=[50])
    store.export("c", tmp_path / "c-out.nc")
    assert not {"wave", "mode"} & xr.load_dataset(tmp_path / "c-out.nc").attrs.keys()

    store.ingest_model(tmp_path / "c-out.nc", name="stated", wave="rayleigh")
    store.export("stated", tmp_path / "stated.nc")
    attributes = xr.load_dataset(tmp_path / "stated.nc").attrs
    assert attributes["wave"] == "rayleigh" and "mode" not in attributes


@pytest.mark.parametrize("degrees", [None, (1, 3)])
def test_masked_xyz_is_nan_where_no_path_passes_and_its_header_says_so(store, tmp_path, degrees):
    store.synth(quantity="phase_velocity_km_s", periods_s=[50], paths=10)
    store.invert("c", recipe="phase-map", settings={"inversion.degree": 3, "inversion.damping": 1.0})
    unsampled = store.model("c").coverage.to_numpy().ravel() < 0.5
    assert 0 < unsampled.mean() < 1

    file = tmp_path / "c.xyz"
    store.export("c", file, degrees=degrees, masked=True)
    assert np.array_equal(np.isnan(np.loadtxt(file)[:, 2]), unsampled) and "NaN where masked" in file.read_text()
    for options in ({}, {"variable": "coverage"}):
        store.export("c", file, **options)
        assert np.isfinite(np.loadtxt(file)).all() and "masked" not in file.read_text()


def test_grid_with_nodes_on_the_poles_ends_at_them_and_an_uneven_one_is_noted(store, tmp_path):
    axes = {"lat": [-90.0, -10, 0, 90], "lon": [0.0, 90, 180, 270]}
    xr.DataArray(np.full((4, 4), 30.0), axes, name="value").to_netcdf(tmp_path / "moho.nc")
    store.ingest_model(tmp_path / "moho.nc", name="moho", quantity="moho_km")
    assert "not evenly spaced" in store.export("moho", tmp_path / "out.nc")["notes"][0]
    with netCDF4.Dataset(tmp_path / "out.nc") as raw:
        assert (raw.node_offset, *raw["latitude"].actual_range) == (0, -90, 90)


def test_profile_is_written_in_the_format_asked_for_whatever_the_ending(tmp_path):
    store = copy_of("profile", tmp_path)
    vs_km_s = store.model("p").value.to_numpy()
    for name, file_format in (("p.nc4", None), ("p.csv", "netcdf")):
        store.export("p", tmp_path / name, format=file_format)
        assert np.array_equal(xr.load_dataset(tmp_path / name, engine="netcdf4").value, vs_km_s)
    store.export("p", tmp_path / "p.nc", format="csv")
    assert np.array_equal(np.genfromtxt(tmp_path / "p.nc", delimiter=",", names=True)["vs_km_s"], vs_km_s)
    with pytest.raises(InputError, match="as xyz"):
        store.export("p", tmp_path / "other.csv", format="xyz")
