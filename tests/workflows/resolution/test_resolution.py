import json

import numpy as np
import pytest
from appraised import LAT, LON, Q_MAP, VELOCITY_MAP, copy_of, import_grid

from qstore.errors import InputError, QstoreError


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    return copy_of("maps", tmp_path_factory.mktemp("maps"))


@pytest.fixture(scope="module")
def volume(tmp_path_factory):
    return copy_of("volume", tmp_path_factory.mktemp("volume"))


def first_row(store, model, **test):
    return store.resolution(model, period_s=50, **test)["results"][0]


@pytest.mark.parametrize("model", ["q", "a"])
def test_broad_pattern_comes_back_and_a_fine_one_does_not(maps, model):
    broad, fine = (first_row(maps, model, checkerboard_deg=size) for size in (90, 8))
    assert broad["correlation"] > 0.9
    assert 0.75 < broad["amplitude_recovered"] < 1.1
    assert abs(fine["amplitude_recovered"]) < 0.1


def test_recovery_is_what_synth_and_invert_make_of_the_same_input(tmp_path):
    store, settings = copy_of("maps", tmp_path), VELOCITY_MAP | {"inversion.region": "global"}
    slowness = 1 + 0.02 * np.cos(np.radians(LAT))[:, None] ** 3 * np.sin(3 * np.radians(LON))
    import_grid(store, "wavy", "phase_velocity_km_s", 4 / slowness, period_s=[50])
    stored = store.resolution("c", input="wavy", period_s=50)
    recovered = store.appraisal("c", stored["appraisal_id"]).recovered[0] * 0.25
    made = store.synth("wavy", periods_s=[50], on="stored", where="quantity = 'phase_velocity_km_s'")
    store.invert("again", recipe="phase-map", where=f"batch_id = {made['batch_id']}", settings=settings)
    np.testing.assert_allclose(recovered, 1 / store.model("again").value[0] - 0.25, atol=0.01 * 0.02 * 0.25)


def test_noise_is_seeded_and_lowers_the_correlation(maps):
    clean, noisy, again, other = (
        first_row(maps, "a", harmonic=(4, 2), contrast=0.1, **noise)["correlation"]
        for noise in ({}, {"noise": 3}, {"noise": 3}, {"noise": 3, "seed": 1})
    )
    assert noisy == again != other
    assert noisy < clean - 0.02


def test_second_pass_amplifies_pure_noise(maps):
    settings = Q_MAP | {"inversion.reject_worsened": False}
    maps.invert("single", selection="q", settings=settings)
    test = {"harmonic": (2, 0), "contrast": 1e-6, "noise": 1}
    assert (
        first_row(maps, "q", both_passes=True, **test)["rms_recovered"]
        > 1.5 * first_row(maps, "single", **test)["rms_recovered"]
    )


def test_spike_comes_back_lower_and_wider_near_its_place(maps):
    found = first_row(maps, "q", spike=(40, 100))
    assert 0.05 < found["peak_recovered"] < 0.8
    assert found["offset_km"] < found["radius_input_km"] < found["radius_recovered_km"]


def test_stored_input_keeps_its_size_turns_as_asked_and_another_quantity_is_scaled(maps):
    plain, turned, velocity = (
        maps.appraisal("q", maps.resolution("q", period_s=50, **test)["appraisal_id"]).input[0]
        for test in ({"input": "truth"}, {"input": "truth", "rotate": (90, 0, 60)}, {"input": "c"})
    )
    assert float(plain.max()) == pytest.approx(0.5, abs=0.02)
    np.testing.assert_allclose(turned, plain.roll(lon=plain.sizes["lon"] // 6), atol=1e-6)
    assert float((velocity**2).weighted(np.cos(np.radians(velocity.lat))).mean()) ** 0.5 == pytest.approx(
        0.25, rel=0.05
    )
    assert np.corrcoef(velocity.values.ravel(), plain.values.ravel())[0, 1] > 0.5  # slow is low Q


def test_lsqr_estimates_what_cholesky_gives_exactly(maps):
    independent = {"inversion.errors": "independent"}
    maps.invert("direct", selection="c", settings=independent)
    maps.invert(
        "iterated", selection="c", settings=independent | {"inversion.solver": "lsqr", "inversion.error_samples": 0}
    )
    exact, estimated = maps.resolution("direct", period_s=50), maps.resolution("iterated", period_s=50, samples=32)
    assert (exact["settings"], estimated["settings"]) == ({"exact": True}, {"exact": False, "samples": 32})
    for name in ("resolved", "mean_resolution", "rms_std"):
        assert estimated["results"][0][name] == pytest.approx(exact["results"][0][name], rel=0.06)


def test_resolution_of_a_gaussian_prior_is_high_where_its_uncertainty_is_low(maps):
    stored = maps.resolution("q", period_s=100)
    grids, (row,) = maps.appraisal("q", stored["appraisal_id"]), stored["results"]
    np.testing.assert_allclose(grids["std"][0], maps.model("q")["std"][1], rtol=1e-6)
    mean = float(grids.resolution.weighted(np.cos(np.radians(grids.lat))).mean())
    assert mean == pytest.approx(row["resolved"] / row["unknowns"], rel=0.01)
    assert np.corrcoef(grids.resolution.values.ravel(), grids["std"].values.ravel())[0, 1] < -0.7


def test_l_curve_is_monotonic_and_passes_through_the_version(maps):
    rows = maps.resolution("a", tradeoff=True, period_s=50, values=[30, 0.3, 3])["results"]
    assert [row["this_version"] for row in rows] == [True, False, False]
    assert 1 - rows[0]["misfit"] == pytest.approx(maps.show("a")["fit"][0]["variance_reduction"])
    assert np.all(np.diff([row["misfit"] for row in rows]) > 0)
    assert np.all(np.diff([row["model_norm"] for row in rows]) < 0)
    assert rows[0]["misfit"] < rows[0]["held_out"] < rows[-1]["held_out"]


def test_too_long_a_correlation_length_predicts_worse(maps):
    own, long = maps.resolution("q", tradeoff=True, period_s=50, values=[20, 60])["results"]
    assert 1 - own["misfit"] == pytest.approx(maps.show("q")["fit"][0]["variance_reduction"], abs=0.01)
    assert long["held_out"] > own["held_out"] + long["held_out_error"]


def test_tests_are_stored_with_their_version_and_drawn_again(cli, tmp_path):
    store = copy_of("maps", tmp_path)
    at = "--store", store.path
    made = cli(*at, "resolution", "q@1", "--harmonic", "4,2", "--period", "50", "-o", "first.png", "--json").json()
    assert "Stored as appraisal 2" in cli(*at, "resolution", "a", "--tradeoff", "--values", "1,3", "-o", "l.png").out
    assert cli(*at, "resolution", "q@1", "--list", "--json").json() == [{k: v for k, v in made.items() if k != "file"}]
    assert cli(*at, "resolution", "q@2", "--list", "--json").json() == []
    (row,) = store.sql("from appraisals where model = 'q@1'").to_pylist()
    assert (row["kind"], json.loads(row["results"])) == ("harmonic", made["results"])
    assert cli(*at, "gc").code == cli(*at, "verify").code == 0
    assert cli(*at, "plot", "q@1", "--appraisal", "1", "-o", "again.png").code == 0
    assert (tmp_path / "again.png").read_bytes() == (tmp_path / "first.png").read_bytes()
    assert "q@2 has no appraisal 1" in cli(*at, "plot", "q@2", "--appraisal", "1").err


@pytest.mark.parametrize(
    ("model", "test", "message"),
    [
        ("truth", {}, "was imported"),
        ("q", {"checkerboard_deg": 20, "tradeoff": True}, "different tests"),
        ("q", {"noise": 1}, "`noise` does nothing"),
        ("q", {"checkerboard_deg": 0}, "Choose another size"),
        ("q", {"checkerboard_deg": float("nan")}, "Choose another size"),
        ("q", {"checkerboard_deg": 20, "contrast": 50}, "`contrast` is 50"),
        ("q", {"harmonic": (3, 4)}, "no harmonic 3,4"),
        ("q", {"spike": (120, 0)}, "no place on Earth"),
        ("q", {"period_s": 75}, "Its periods are 50, 100"),
        ("q", {"spike": (0, 0), "depth_km": 100}, "does not vary with depth"),
        ("q", {"tradeoff": True, "period_s": [50, 100]}, "one period"),
        ("q", {"tradeoff": True, "values": [0.2]}, "above the limit"),
        ("c", {"checkerboard_deg": 60, "both_passes": True}, "single pass"),
        ("q", {"output": "map.jpg"}, "names no format"),
    ],
)
def test_test_that_cannot_be_run_says_why_and_stores_nothing(maps, model, test, message):
    before = len(maps.appraisals(model))
    with pytest.raises(QstoreError, match=message):
        maps.resolution(model, **test)
    assert len(maps.appraisals(model)) == before


def test_harmonic_in_one_spline_is_smeared_in_depth_but_keeps_its_pattern(volume):
    rows = volume.resolution("v", harmonic=(3, 2), depth_km=150)["results"]
    at = {row["depth_km"]: row for row in rows}
    assert max(rows, key=lambda row: row["rms_input"]) is at[150]
    assert at[150]["correlation"] > 0.95
    assert at[150]["amplitude_recovered"] < 0.9
    assert at[350]["rms_input"] == 0 < at[350]["rms_recovered"] < at[150]["rms_recovered"]
    assert at[350]["correlation"] is None


def test_volume_recovers_of_the_truth_what_it_found_in_the_data(volume):
    stored = volume.resolution("v", input="truth")
    recovered = volume.appraisal("v", stored["appraisal_id"]).recovered.sel(depth_km=150) / 146
    found = volume.model("v").value.sel(depth_km=150)
    assert float((found - found.mean() - recovered).std()) < 0.15 * float(recovered.std())


def test_volume_is_less_resolved_at_depth_and_fits_worse_with_damping(volume):
    at = {row["depth_km"]: row for row in volume.resolution("v")["results"]}
    assert 1 > at[125]["mean_resolution"] > 2 * at[600]["mean_resolution"] > 0
    own, more = volume.resolution("v", tradeoff=True, values=[0.3, 30])["results"]
    assert own["this_version"] and own["misfit"] < more["misfit"] and own["model_norm"] > more["model_norm"]
    with pytest.raises(InputError, match="Give the spike's `depth_km`"):
        volume.resolution("v", spike=(0, 0))


def test_profile_gives_the_diagonal_of_its_matrix(tmp_path):
    store = copy_of("profile", tmp_path)
    rows = store.resolution("p")["results"]
    np.testing.assert_array_equal([row["resolution"] for row in rows], np.diagonal(store.model("p").resolution))
    with pytest.raises(InputError, match="is a profile"):
        store.resolution("p", checkerboard_deg=10)
