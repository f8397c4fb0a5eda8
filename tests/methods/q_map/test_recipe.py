"""The recipe q-map through the store. tests/methods/test_contract.py has what it shares with every method."""

import numpy as np
import pytest
from archives import column, ingest, make_rows, true_value
from geometry import random_points

import qstore
from qstore.earth.sphere import Arcs, geographic, unit_vectors
from qstore.models.cautions import Caution

SMALL = {"inversion.degree": 7}
PLACES = random_points(600, seed=3)


def rows_with_outliers(share, **options):
    rows = make_rows("q_spatial", **({"events": 150, "stations": 20, "noise": 0.15, "periods": (50.0,)} | options))
    is_outlier = np.random.default_rng(5).random(len(rows)) < share
    return [
        row | {"q_spatial": row["q_spatial"] * (4 if wild else 1)} for row, wild in zip(rows, is_outlier, strict=True)
    ]


def sampled(store, model, points=PLACES):
    lat, lon = geographic(points)
    return np.log(store.sample(model, {"lat": lat, "lon": lon}, period_s=50)["value"].to_numpy())


def variance_reduction_on(store, model, rows):
    """The share of those rows' variance in ln Q that a map explains."""
    ends = [
        unit_vectors(*np.array([(row[f"{end}_lat"], row[f"{end}_lon"]) for row in rows]).T)
        for end in ("event", "station")
    ]
    points = Arcs.between(*ends).points((np.arange(16) + 0.5) / 16)
    predicted = -np.log(np.exp(-sampled(store, model, points.reshape(-1, 3))).reshape(len(rows), -1).mean(axis=1))
    observed = np.log([row["q_spatial"] for row in rows])
    return 1 - np.mean((observed - predicted) ** 2) / np.var(observed)


@pytest.fixture(scope="module")
def inverted(tmp_path_factory):
    """A store with q@1, from data at two periods of which 4 % are outliers."""
    store = qstore.Store.init(tmp_path_factory.mktemp("q-map") / "store")
    ingest(store, rows_with_outliers(0.04, periods=(50.0, 100.0)))
    store.invert("q", recipe="q-map", settings=SMALL)
    return store


@pytest.mark.parametrize("outliers", [0.0, 0.08])
def test_it_is_nearer_the_truth_than_qadr17_and_predicts_held_out_regions_better(store, outliers):
    rows = rows_with_outliers(outliers)
    held = [row for row in rows if int(row["event"].partition("-")[2]) >= 120]  # six whole nests of events
    ingest(store, rows[: -len(held)])
    store.invert("own", recipe="q-map", settings=SMALL)
    papers = store.invert("paper", recipe="qadr17", settings={"inversion.correlation_deg": 30})
    assert any("use the recipe q-map" in note for note in papers["notes"])

    truth = np.log(true_value("q_spatial", PLACES))
    error = {name: np.sqrt(np.mean((sampled(store, name) - truth) ** 2)) for name in ("own", "paper")}
    assert error["own"] < 0.7 * error["paper"]
    assert variance_reduction_on(store, "own", held) > variance_reduction_on(store, "paper", held)


def test_the_noise_is_found_and_outliers_lose_weight(inverted):
    shown = inverted.show("q@1")
    assert [row["data_sigma"] for row in shown["fit"]] == pytest.approx([0.15, 0.15], rel=0.25)
    assert any(note.startswith("robust weights") for note in shown["notes"])

    weights = "select robust_weight from model_data where model = 'q@1' and abs(observed - predicted)"
    assert max(column(inverted, f"{weights} > 1")) < 0.5 and min(column(inverted, f"{weights} < 0.1")) == 1
    model = inverted.model("q@1")
    assert not model["caution"].any() and 0.8 < float(model["resolution"].mean()) <= 1


def test_the_resolution_tests_run_on_it(inverted):
    options = {"period_s": 50.0}
    (recovered,) = inverted.resolution("q@1", harmonic=(2, 1), noise=1, **options)["results"]
    assert recovered["correlation"] > 0.9

    (diagonal,) = inverted.resolution("q@1", **options)["results"]
    assert 5 < diagonal["resolved"] < diagonal["unknowns"] == 64

    curve = inverted.resolution("q@1", tradeoff=True, **options)["results"]
    misfits, held_out = ([row[key] for row in curve] for key in ("misfit", "held_out"))
    assert misfits == sorted(misfits, reverse=True) and curve[2]["this_version"]
    assert held_out[2] < min(held_out[0], held_out[-1])


def test_an_update_keeps_the_prior_and_the_noise_and_equals_a_fresh_run_with_them(inverted):
    keys = ("correlation_deg", "model_sigma", "data_sigma", "distance_exponent", "cluster_exponent")
    before = inverted.show("q@1")["recipe"]["inversion"]
    ingest(inverted, make_rows("q_spatial", events=10, stations=20, noise=0.15, seed=1, periods=(50.0, 75.0, 100.0)))
    assert any("normal matrices reused" in line for line in inverted.update("q")["work"])

    after = inverted.show("q@2")["recipe"]["inversion"]
    for key in keys:
        is_table = isinstance(before[key], dict)
        assert after[key] == (before[key] | {"75": after[key]["75"]} if is_table else before[key])
    inverted.invert("fresh", recipe="q-map", settings=SMALL | {f"inversion.{key}": after[key] for key in keys})
    for name in ("value", "std", "resolution"):
        np.testing.assert_allclose(inverted.model("q@2")[name], inverted.model("fresh")[name], rtol=1e-7)
    assert inverted.replay("q@2")["same"]

    assert (
        not inverted.update("q", dry_run=True)["needed"] and inverted.update("q", retune=True, dry_run=True)["needed"]
    )


def test_errors_of_source_regions_are_not_taken_for_structure(store):
    offsets = np.random.default_rng(0).normal(0, 0.3, 30)
    rows = make_rows("q_spatial", events=150, stations=20, periods=(50.0,))
    for row, noise in zip(rows, np.random.default_rng(1).normal(0, 0.05, len(rows)), strict=True):
        row["q_spatial"] = float(150 * np.exp(offsets[int(row["event"].partition("-")[2]) // 5] + noise))
    ingest(store, rows)

    notes = store.invert("q", recipe="q-map", settings=SMALL)["notes"]
    assert np.std(sampled(store, "q")) < 0.05
    assert store.model("q")["caution"].item() == Caution.NO_BETTER_THAN_CONSTANT
    assert any("no better than a constant" in note for note in notes) and any("source region" in note for note in notes)


def test_cells_clusters_and_the_length_follow_regional_paths(store):
    random = np.random.default_rng(0)
    events, stations = random.uniform((40, 10), (44, 15), (2, 25, 2))
    event, station = np.divmod(np.arange(25 * 25), 25)
    points = Arcs.between(unit_vectors(*events[event].T), unit_vectors(*stations[station].T)).points(
        np.arange(0.5, 20) / 20
    )

    def ln_q(points):
        lat, lon = geographic(points)
        return 5.5 + 0.5 * np.sin(1.5 * lat) * np.sin(1.2 * lon)

    q = np.exp(random.normal(0, 0.05, len(event))) / np.exp(-ln_q(points)).mean(axis=1)
    names = ("event_lat", "event_lon", "station_lat", "station_lon", "q_spatial")
    table = np.column_stack([events[event], stations[station], q]).tolist()
    ingest(store, [dict(zip(names, values, strict=True)) | {"period_s": 50.0} for values in table])

    recipe = store.invert("q", recipe="q-map")["recipe"]
    assert recipe["inversion"]["basis"] == "cells" and recipe["cluster"]["radius_deg"] == 0.1
    assert recipe["inversion"]["cell_deg"] < 0.3 < recipe["inversion"]["correlation_deg"] < 2
    assert np.std(sampled(store, "q", points[:, 10]) - ln_q(points[:, 10])) < 0.05


def test_one_source_region_needs_a_stated_prior_and_a_map_that_has_not_converged_says_so(store):
    ingest(store, make_rows("q_spatial", events=1, stations=60, periods=(50.0,)))
    with pytest.raises(qstore.SolverError, match=r"two or more source regions\. Set inversion\.correlation_deg"):
        store.invert("q", recipe="q-map", settings=SMALL)

    stated = {
        "correlation_deg": 30,
        "model_sigma": 0.3,
        "data_sigma": 0.02,
        "max_iterations": 2,
        "errors": "independent",
    }
    report = store.invert(
        "q", recipe="q-map", settings=SMALL | {f"inversion.{key}": value for key, value in stated.items()}
    )
    assert report["fit"][0]["variance_reduction_held_out"] is None
    assert any("has not converged in 2 iterations" in note for note in report["notes"])
    assert "resolution" not in store.model("q") and float(store.model("q")["std"].max()) < 0.4
