import json

import numpy as np
import pyshtools
import pytest
import xarray as xr
from appraised import LAT, LON, copy_of, import_grid
from matplotlib.figure import Figure
from matplotlib.text import Text

import qstore
from qstore.earth.modes.solver import solve_mode
from qstore.earth.prem import prem
from qstore.earth.sphere import geocentric_lat
from qstore.errors import InputError


def harmonic(degree, order):
    """With a mean square of 1."""
    legendre = [pyshtools.legendre.legendre_lm(degree, abs(order), z) for z in np.sin(np.radians(geocentric_lat(LAT)))]
    return np.outer(legendre, (np.sin if order < 0 else np.cos)(abs(order) * np.radians(LON)))


A, B, C = harmonic(2, 1), harmonic(2, -2), harmonic(5, 3)


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    store = qstore.Store.init(tmp_path_factory.mktemp("known") / "store")
    import_grid(store, "q", "q_spatial", 150 * np.exp(0.2 * A + 0.1 * C), period_s=[50, 100])
    import_grid(store, "c", "phase_velocity_km_s", 4 * (1 + 0.012 * A + 0.016 * B), period_s=[40, 60])
    import_grid(store, "vs", "vs_km_s", 4.5 + 0.1 * np.array([A, B, -A]), depth_km=[50, 100, 200])
    import_grid(store, "qmu", "q_mu", 100 * np.exp(0.1 * A), depth_km=[0, 2800])
    return store


@pytest.fixture(scope="module")
def published(tmp_path_factory, real_data):
    store = qstore.Store.init(tmp_path_factory.mktemp("published") / "store")
    store.ingest_model(real_data / "models" / "QRFSI12.dat", name="qrfsi12")
    store.ingest_model(real_data / "models" / "S362ANI_vsv.nc", name="s362ani")
    return store


def test_qrfsi12_correlates_with_s362ani_as_published(published, real_data, tmp_path):
    (row,) = published.compare("qrfsi12", "s362ani", depth_km=100, degrees=(1, 12))["levels"]
    assert -0.78 <= row["correlation"] <= -0.74  # Dalton et al. (2008) have -0.75 to -0.78

    published.export("qrfsi12", tmp_path / "q.sh", depth_km=100)
    q = pyshtools.SHCoeffs.from_file(str(tmp_path / "q.sh"), normalization="ortho").convert("4pi").coeffs
    with xr.open_dataset(real_data / "models" / "S362ANI_vsv.nc") as file:
        vs = file.v.sel(depth=100).isel(latitude=slice(1, None, 2), longitude=slice(0, -1, 2)).load()
    lat, lon = (own.ravel().astype(float) for own in np.meshgrid(vs.latitude, vs.longitude, indexing="ij"))
    fitted = pyshtools.expand.SHExpandLSQ(vs.values.ravel(), geocentric_lat(lat), lon, 18)[0]
    q, fitted = q[:, 1:13, :13].ravel(), fitted[:, 1:13, :13].ravel()
    assert row["correlation"] == pytest.approx(q @ fitted / np.sqrt(q @ q * (fitted @ fitted)), abs=2e-3)


def test_oceanic_attenuation_of_qrfsi12_falls_with_age(published, real_data, tmp_path):
    age = {"age": real_data / "overlays" / "age.3.20.nc", "age_edges_myr": [0, 20, 40, 80, 200]}
    rows = published.compare("qrfsi12", depth_km=100, output=tmp_path / "age.png", **age)["averages"]
    assert np.all(np.diff([row["mean"] for row in rows]) < 0)
    assert rows[-1]["q"] > 1.3 * rows[0]["q"]


def test_spectra_and_correlations_are_those_of_the_harmonics_put_in(known):
    found = known.compare("q", "c", degrees=(1, 6))
    (level,) = found["levels"]  # only 50 s lies within both
    assert (level["period_s"], level["mean_first"]) == (50, pytest.approx(np.log(150)))
    assert level["correlation"] == pytest.approx(0.6 * 0.2 / np.hypot(0.2, 0.1), abs=1e-4)
    power = [row["power_first"] for row in found["degrees"]]
    np.testing.assert_allclose(power, [0, 0.04, 0, 0, 0.01, 0], atol=1e-6)
    assert found["degrees"][1]["correlation"] == pytest.approx(0.6, abs=1e-4)
    assert known.compare("q", "c", degrees=(2, 2))["levels"][0]["correlation"] == pytest.approx(0.6, abs=1e-4)


def test_scaling_is_the_ratio_of_relative_anomalies_in_either_order(known):
    expected = (0.2 / np.log(150)) / 0.02
    for names in (("q", "c"), ("c", "q")):
        assert known.compare(*names, what="scaling", degrees=(1, 3))["scaling"][0]["slope"] == pytest.approx(
            expected, rel=1e-4
        )


def test_one_map_is_correlated_against_every_depth(known):
    rows = known.compare("q", "vs", period_s=50, degrees=(1, 3))["levels"]
    assert {row["depth_km"]: round(row["correlation"], 3) for row in rows} == {50: 1, 100: 0, 200: -1}
    with pytest.raises(InputError, match="Hold one fixed"):
        known.compare("q", "vs")


def test_volume_predicts_maps_in_the_other_models_kind_of_q(known):
    found = known.compare("q", "qmu", period_s=100, degrees=(1, 3))
    mode, (row,) = solve_mode(prem(), "rayleigh", 100.0), found["levels"]
    assert found["second"]["variable"] == "Spatial 1/Q"
    assert row["correlation"] > 0.99
    # With one Qμ at all depths, a Rayleigh wave's temporal 1/Q is the share of its energy in shear, over Qμ.
    temporal = row["mean_second"] * mode.group_velocity_km_s / mode.phase_velocity_km_s
    predicted = known.compare("qmu", period_s=100)["levels"][0]["mean_first"]
    assert temporal == pytest.approx(predicted, rel=1e-6)
    assert 0.85 < 100 * predicted < 1


def test_spatial_and_temporal_q_of_one_earth_compare_as_equal(known):
    modes = [solve_mode(prem(), "rayleigh", period_s) for period_s in (50.0, 100.0)]
    ratio = np.array([mode.q_temporal / mode.q_spatial for mode in modes])[:, None, None]
    import_grid(known, "temporal", "q_temporal", ratio * known.model("q").value.values, period_s=[50, 100])
    for names in (("q", "temporal"), ("temporal", "q")):
        for row in known.compare(*names)["levels"]:
            assert (row["mean_second"], row["amplitude_ratio"]) == pytest.approx((row["mean_first"], 1))


def test_regional_model_is_compared_cell_by_cell_on_another_grid(known, tmp_path):
    box = known.model("q").value[0].drop_vars("period_s").interp(lat=np.arange(10.5, 40), lon=np.arange(0.5, 60))
    (box**2 / 150).to_netcdf(tmp_path / "box.nc")
    known.ingest_model(tmp_path / "box.nc", name="box", quantity="q_spatial", period_s=50)
    (row,) = known.compare("q", "box", output=tmp_path / "box.png")["levels"]
    assert (row["correlation"], row["amplitude_ratio"]) == pytest.approx((1, 0.5))
    with pytest.raises(InputError, match="whole globe"):
        known.compare("q", "box", degrees=(1, 8))


def test_polygons_and_classes_give_the_same_averages_of_ln_q(known, tmp_path):
    ring = [[0, 0], [90, 0], [90, 60], [0, 60], [0, 0]]
    feature = {"type": "Feature", "properties": {"name": "box"}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
    (tmp_path / "box.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    q = known.model("q").value[0].drop_vars("period_s")
    inside = (q.lat > 0) & (q.lat < 60) & (q.lon > 0) & (q.lon < 90)
    (1.0 + inside).rename("class").to_netcdf(tmp_path / "classes.nc")
    expected = np.exp(np.log(q.where(inside)).weighted(np.cos(np.radians(q.lat))).mean())
    for file in ("box.geojson", "classes.nc"):
        rows = known.compare("q", regions=tmp_path / file, period_s=50, output=tmp_path / "r.png")["averages"]
        assert rows[-1]["q"] == pytest.approx(float(expected), rel=1e-3)


def test_inverted_map_correlates_with_the_truth_behind_it(cli, tmp_path):
    at = "--store", copy_of("maps", tmp_path).path
    found = cli(*at, "compare", "q", "truth", "--degrees", "1-8", "-o", "correlation.png", "--json").json()
    assert [row["correlation"] > 0.9 for row in found["levels"]] == [True, True]
    for what in ("spectra", "levels"):
        assert (
            cli(
                *at, "compare", "q", "a", "--what", what, "--period", "50", "--degrees", "2,6", "-o", f"{what}.png"
            ).code
            == 0
        )
    assert "slope_if_q_exact" in cli(*at, "compare", "a", "c", "--what", "scaling", "-o", "scaling.png").out
    assert len(list(tmp_path.glob("*.png"))) == 4


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (("q", "c"), {"what": "spectrum"}, "Choose one of"),
        (("q",), {"what": "levels"}, "takes two models"),
        (("q", "c"), {"period_s": 100}, "c@1 runs from 40 s to 60 s"),
        (("q", "c"), {"depth_km": 100}, "does not vary with depth"),
        (("q", "c"), {"degrees": (8, 2)}, "no band of degrees"),
        (("q", "c"), {"degrees": (1, 500)}, "has no degree 500"),
        (("c", "vs"), {"what": "scaling"}, "between a Q and a velocity"),
        (("q",), {"what": "spectra", "age": "age.nc"}, "one at a time"),
        (("q",), {"regions": "absent.geojson"}, "absent.geojson"),
    ],
)
def test_comparison_that_cannot_be_made_says_why(known, names, options, message):
    with pytest.raises(InputError, match=message):
        known.compare(*names, **options)


def test_charts_name_the_variables_that_they_compare(known, monkeypatch):
    texts = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, file, **_: texts.extend(figure.findobj(Text)))
    for what in ("correlation", "scaling"):
        known.compare("qmu", "vs", what=what, depth_km=50, degrees=(1, 5), output=known.path.parent / "chart.png")
    shown = "\n".join(text.get_text() for text in texts)
    assert "qmu@1 · imported · ln(Qμ)" in shown and "Coefficients of δVs / Vs" in shown
