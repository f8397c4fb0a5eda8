"""Every command gives the value that `sample` gives, between a model's nodes and between its levels."""

import numpy as np
import pytest
import xarray as xr
from appraised import copy_of, import_grid

from qstore.errors import InputError
from qstore.models.forward.prediction import predicted_grid, predicted_maps
from qstore.models.kinds import model_of

PLACE = (21.3, 47.6)


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    return {kind: copy_of(kind, tmp_path_factory.mktemp(kind)) for kind in ("maps", "volume", "profile")}


def sampled(store, model, lat=PLACE[0], lon=PLACE[1], **options):
    points = {"lat": np.ravel(lat), "lon": np.ravel(lon)}
    return store.sample(model, points, **options)["value"].to_numpy().reshape(np.shape(lat))


@pytest.mark.parametrize(
    ("kind", "model", "axis", "levels"),
    [
        ("maps", "c", "period_s", [50, 100]),
        ("maps", "q", "period_s", [50, 100]),
        ("volume", "v", "depth_km", [133, 310]),
        ("volume", "truth", "depth_km", [133, 310]),
    ],
)
def test_profile_section_and_export_agree_with_sample(stores, tmp_path, kind, model, axis, levels):
    store, figure = stores[kind], tmp_path / "figure.svg"
    expected = [float(sampled(store, model, **{axis: level})) for level in levels]
    options = {axis: levels, "unmasked": True}
    assert [row["value"] for row in store.plot(model, figure, at=PLACE, **options)["table"]] == pytest.approx(expected)
    short_section = store.plot(model, figure, section=(*PLACE, PLACE[0] + 1e-3, PLACE[1]), **options)
    assert [row["median"] for row in short_section["table"]] == pytest.approx(expected, rel=1e-4)

    store.export(model, tmp_path / "map.xyz", **{axis: levels[0]})
    lon, lat, exported = np.loadtxt(tmp_path / "map.xyz", usecols=(0, 1, 2))[::97].T
    np.testing.assert_allclose(exported, sampled(store, model, lat, lon, **{axis: levels[0]}), rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "model", "level", "link"),
    [
        ("maps", "c", {"period_s": 50}, np.reciprocal),
        ("volume", "v", {"depth_km": 133}, float),
        ("profile", "p", {"depth_km": 47}, float),
    ],
)
def test_why_explains_the_value_that_sample_gives(stores, kind, model, level, link):
    why = stores[kind].why_at(model, *PLACE, **level)
    assert link(why["reference"] + why["anomaly"]) == pytest.approx(float(sampled(stores[kind], model, **level)))


def test_model_does_not_differ_from_its_own_samples_on_other_nodes(stores, tmp_path):
    store = stores["maps"]
    axes = {"period": [50.0], "lat": np.arange(10.3, 40, 0.7), "lon": np.arange(160.3, 200, 0.7)}
    values = sampled(store, "c", *np.meshgrid(axes["lat"], axes["lon"], indexing="ij"), period_s=50)
    xr.DataArray(values[None], axes, name="value").to_netcdf(tmp_path / "copy.nc")
    store.ingest_model(tmp_path / "copy.nc", name="copy", quantity="phase_velocity_km_s")

    (difference,) = store.plot("c", tmp_path / "figure.svg", against="copy", period_s=50)["table"]
    assert [difference["min"], difference["max"]] == pytest.approx([0, 0], abs=1e-6)
    assert store.compare("c", "copy")["levels"][0]["amplitude_ratio"] == pytest.approx(1, abs=1e-6)
    assert store.diff("c", "copy")["map_change"][0]["largest_change"] < 1e-6


@pytest.mark.parametrize("turn_deg", [0, 0.7])
def test_recovery_test_puts_in_what_sample_gives(stores, turn_deg):
    """The turn about the pole takes the test's nodes off those of the input, which is a sum of harmonics."""
    store = stores["maps"]
    test = store.resolution("q@1", input="q@2", period_s=50, rotate=(90, 0, turn_deg) if turn_deg else None)
    put_in = store.appraisal("q@1", test["appraisal_id"])["input"][0, ::7, ::11]
    lat, lon = np.meshgrid(put_in["lat"], put_in["lon"], indexing="ij")
    assert np.ptp(put_in.to_numpy() - np.log(sampled(store, "q@2", lat, lon - turn_deg, period_s=50))) < 1e-6


def test_predicted_map_is_read_from_its_coefficients(stores):
    volume = model_of(stores["volume"].model("v"))
    lat_deg, lon_deg = np.array(PLACE)[:, None]
    exact = predicted_maps(volume, [100]).sample(lat_deg, lon_deg, 100)
    np.testing.assert_allclose(predicted_grid(volume, [100]).sample(lat_deg, lon_deg, 100), exact, rtol=1e-12)


def test_period_can_be_typed_as_a_figure_shows_it(store):
    import_grid(store, "lg", "q_temporal", np.array([400.0, 150])[:, None, None], period_s=[1 / 3, 4 / 3])
    assert [sampled(store, "lg", period_s=typed) for typed in (0.333, 1.33)] == pytest.approx([400, 150])


@pytest.mark.parametrize("variable", ["std", "coverage"])
@pytest.mark.parametrize(
    ("kind", "model", "level"), [("maps", "q", {"period_s": 100}), ("volume", "v", {"depth_km": 200})]
)
def test_sample_gives_any_variable_in_the_column_value(stores, kind, model, level, variable):
    stored = stores[kind].model(model).sel(level)[variable][::20, ::30]
    lat, lon = np.meshgrid(stored["lat"], stored["lon"], indexing="ij")
    np.testing.assert_allclose(sampled(stores[kind], model, lat, lon, variable=variable, **level), stored)


def test_sample_reads_a_profiles_variables_by_layer_and_lists_them(stores, cli, tmp_path):
    store = stores["profile"]
    (tmp_path / "points.csv").write_text("lat,lon,depth_km\n0,0,47\n")
    printed = cli("--store", store.path, "sample", "p", "points.csv", "--variable", "std").out.splitlines()
    assert printed[0] == "lat,lon,depth_km,value"
    assert float(printed[1].split(",")[-1]) == pytest.approx(
        float(store.model("p")["std"].sel(depth_km=47, method="ffill"))
    )
    with pytest.raises(InputError, match=r"no variable coverage\. It has value, std"):
        sampled(store, "p", variable="coverage", depth_km=47)
