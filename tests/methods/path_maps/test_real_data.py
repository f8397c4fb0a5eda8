"""The main job on public data. Global attenuation has no public table, so that part is synthetic on real paths."""

import json

import numpy as np
import pyarrow.csv
import pytest
from archives import column
from matplotlib.path import Path

from qstore.earth import harmonics
from qstore.earth.sphere import Arcs, azimuth_deg, geographic, geographic_lat, unit_vectors
from qstore.inverse.cell_basis import CellBasis
from qstore.models import spectra
from qstore.models.anisotropy.stored import cells_of_anisotropy
from qstore.models.kinds import model_of

LG_COLUMNS = "event,event_lat,event_lon,station,station_lat,station_lon,km,time,f_low,f_high,amplitude"
PACIFIC_EULER_POLE = (-63.0, 107.4)
"""The plate turns anticlockwise about this latitude and longitude in NNR-NUVEL-1A (DeMets et al. 1994)."""


def correlation_with_ma(store, model, real_data, millihertz, period_s):
    lon, lat, velocity = np.loadtxt(real_data / "models" / f"map_rayleigh_{millihertz:02d}.txt", usecols=(0, 1, 2)).T
    ours = store.sample(model, {"lat": lat, "lon": lon}, period_s=period_s)["value"].to_numpy()
    covariance = np.cov(ours, velocity, aweights=np.cos(np.radians(lat)))
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    print(f"correlation with Ma et al. at {millihertz} mHz: {correlation:.3f}")
    return correlation


def ingest_ma(store, real_data):
    for millihertz in (20, 10, 5):
        store.ingest_model(
            real_data / "models" / f"map_rayleigh_{millihertz:02d}.txt", name="ma", period_s=1000 / millihertz
        )


def ln_coefficients(store, model, period_s):
    lat, lon = harmonics.analysis_grid(60)
    return harmonics.analyse(np.log(model_of(store.model(model)).on_grid(period_s, geographic_lat(lat), lon)), 16)


def test_lg_amplitudes_give_the_published_constant_q_and_an_attenuating_west(store, real_data):
    for hertz in ("0.75", "1.5", "3"):
        store.ingest_measurements(
            real_data / "amplitude" / f"Qdata_{hertz}.txt", columns=LG_COLUMNS, period_s=1 / float(hertz)
        )
    options = {"recipe": "amplitude-map", "where": "distance_km between 110 and 1600"}
    constant = store.invert(
        "one", settings={"inversion.group_velocity_km_s": 3.5, "inversion.basis": "constant"}, **options
    )
    constant_q = [row["constant_q"] for row in constant["fit"]]
    print("constant Q at 3, 1.5 and 0.75 Hz:", np.round(constant_q))
    assert constant_q == pytest.approx([461, 265, 159], rel=0.03)
    mapped = store.invert("lg", settings={"inversion.group_velocity_km_s": 3.5, "inversion.cell_deg": 2}, **options)
    for row in mapped["fit"]:
        basin_and_range, craton = store.sample("lg", {"lat": [40, 38], "lon": [-114, -93]}, period_s=row["period_s"])[
            "value"
        ].to_pylist()
        assert basin_and_range > 1.3 * craton > 0
    assert column(store, "select count(distinct event) from source_terms where model = 'lg@1'") == [106]


def test_gdm52_maps_like_ma_et_al_by_either_solver_and_predicts_unseen_events(store, real_data):
    path = real_data / "phase" / "gdm52_rayleigh_50s.csv"
    assert store.ingest_measurements(path, period_s=50)[0]["rows_stored"] == 282_579
    report = store.invert("c", recipe="phase-map")
    assert report["recipe"]["inversion"]["cell_deg"] == 3
    assert correlation_with_ma(store, "c", real_data, 20, 50) >= 0.94
    fixed = {"inversion.damping": report["fit"][0]["damping"], "inversion.error_samples": 0}
    store.invert("by-lsqr", selection="c", settings=fixed | {"inversion.solver": "lsqr"})
    direct, iterative = store.model("c")["value"], store.model("by-lsqr")["value"]
    assert abs(direct - iterative).max() < 1e-3 * direct.std()

    # Each fifth of the events in turn is kept out by a rule, and predicted from the stored map. Their neighbours stay
    # in, so the damping that suits this test is the one that held-out events choose.
    fixed = {"inversion.errors": "independent"}
    (by_events,) = store.invert("events", selection="c", settings=fixed | {"inversion.hold_out": "events"})["fit"]
    assert by_events["damping"] < report["fit"][0]["damping"]
    fixed["inversion.damping"] = by_events["damping"]
    lat1, lon1, lat2, lon2, velocity = (values.to_numpy() for values in pyarrow.csv.read_csv(path).columns)
    rows = CellBasis(3).rows(Arcs.between(unit_vectors(lat1, lon1), unit_vectors(lat2, lon2), np.ones(len(lat1))))
    slowness, fold = 1000 / velocity, np.round(abs(lat1) * 100) % 5
    misfit, variance = np.zeros(5), np.zeros(5)
    for k in range(5):
        store.invert("part", recipe="phase-map", settings=fixed, where=f"round(abs(event_lat) * 100) % 5 != {k}")
        model = store.model("part")
        predicted = rows @ (model["reference"] + model["coefficients"]).to_numpy()[0]
        misfit[k] = np.sum((slowness - predicted)[fold == k] ** 2)
        variance[k] = np.sum((slowness - slowness.mean())[fold == k] ** 2)

    # At its best, SeisLib explains 88.46 % in all, and 87.9 % in its worst fold (benchmarks/seislib_held_out.py).
    by_fold, pooled = 1 - misfit / variance, 1 - misfit.sum() / variance.sum()
    print(f"variance explained for held-out events: {pooled:.4f}; by fold {by_fold.round(4)}")
    assert pooled > 0.884
    assert by_fold.min() > 0.878


def test_anisotropy_predicts_gdm52_better_and_follows_the_motion_of_the_pacific_plate(store, real_data):
    # This is the first fold of benchmarks/seislib_held_out.py, with the dampings that are chosen there.
    path = real_data / "phase" / "gdm52_rayleigh_50s.csv"
    store.ingest_measurements(path, period_s=50)
    chosen = {"anisotropy": True, "damping": 0.617, "anisotropy_damping": 2.19, "errors": "independent"}
    settings = {f"inversion.{key}": value for key, value in chosen.items()}
    store.invert("c", recipe="phase-map", settings=settings, where="round(abs(event_lat) * 100) % 5 != 0")

    table = np.array([values.to_numpy() for values in pyarrow.csv.read_csv(path).columns])
    lat1, lon1, lat2, lon2, velocity = table[:, np.round(abs(table[0]) * 100) % 5 == 0]
    arcs, model = Arcs.between(unit_vectors(lat1, lon1), unit_vectors(lat2, lon2), np.ones(len(lat1))), store.model("c")
    predicted = CellBasis(3).rows(arcs) @ (model["reference"] + model["coefficients"]).to_numpy()[0]
    predicted += cells_of_anisotropy(model_of(model)).rows(arcs) @ model["anisotropy_coefficients"].to_numpy()[0]
    explained = 1 - np.mean((1000 / velocity - predicted) ** 2) / np.var(1000 / velocity)
    print(f"variance explained for held-out events, with anisotropy: {explained:.4f}")
    assert explained > 0.891

    places = CellBasis(3).centres()
    lat, lon = geographic(places)
    plates = json.loads((real_data / "overlays" / "PB2002_plates.json").read_text())["features"]
    (parts,) = (plate["geometry"]["coordinates"] for plate in plates if plate["properties"]["Code"] == "PA")
    on_plate = np.any([Path(rings[0]).contains_points(np.column_stack([lon, lat])) for rings in parts], axis=0)

    fast_deg, percent = (
        store.sample("c", {"lat": lat, "lon": lon}, variable=name)["value"].to_numpy()
        for name in ("fast_azimuth_deg", "anisotropy_percent")
    )
    motion_deg = azimuth_deg(places, places + np.cross(unit_vectors(*PACIFIC_EULER_POLE), places))
    apart_deg = abs((fast_deg - motion_deg + 90) % 180 - 90)
    for name, where in (
        ("the whole plate", on_plate),
        ("east of 180°", on_plate & (lon < 0)),
        ("west of 180°", on_plate & (lon > 0)),
        ("above 1 %", on_plate & (percent > 1)),
    ):
        print(
            f"{name}: {percent[where].mean():.1f} %, and {apart_deg[where].mean():.0f}° from the motion; chance is 45°"
        )
    assert motion_deg[on_plate].mean() == pytest.approx(300, abs=5)
    assert apart_deg[on_plate].mean() < 35
    assert apart_deg[on_plate & (percent > 1)].mean() < 25


def test_etl97_delays_give_a_map_like_ma_et_als_with_no_hand_set_damping(store, real_data):
    store.ingest_measurements(real_data / "phase" / "R0075.1.txt")
    (fit,) = store.invert("c", recipe="phase-map")["fit"]
    assert fit["mean_velocity_km_s"] == pytest.approx(4.02, abs=0.03)
    assert correlation_with_ma(store, "c", real_data, 10, fit["period_s"]) > 0.87


def test_taipei_basin_is_slower_than_its_rim_with_no_hand_set_damping(store, real_data):
    store.ingest_measurements(real_data / "phase" / "surfdataTB.dat")
    for row in store.invert("c", recipe="phase-map", settings={"selection.periods_s": [1.0, 1.4, 2.0]})["fit"]:
        basin, rim = store.sample("c", {"lat": [25.06, 25.10], "lon": [121.46, 121.55]}, period_s=row["period_s"])[
            "value"
        ].to_pylist()
        assert 0.5 < basin < rim < 2.5


def test_on_real_events_and_stations_a_model_comes_back_to_degree_12_and_focusing_matters(store, real_data, tmp_path):
    store.ingest_events(real_data / "catalogue" / "gcmt_jan2005_mar2016.ndk")
    store.ingest_stations(real_data / "catalogue" / "STATIONS")
    ingest_ma(store, real_data)
    # A synthetic Q with the pattern of real velocities, so that it has their spectrum.
    lon, lat, velocity = np.loadtxt(real_data / "models" / "map_rayleigh_20.txt", usecols=(0, 1, 2)).T
    np.savetxt(tmp_path / "q.txt", np.column_stack([lon, lat, 150 * (velocity / velocity.mean()) ** 12]), fmt="%.4f")
    store.ingest_model(tmp_path / "q.txt", name="truth", period_s=100, quantity="q_spatial")
    store.synth("truth", on="catalogue", paths=80_000, distance_deg=(20, 110), noise=0.05, focusing="ma")
    funnel = store.invert("corrected", recipe="qadr17", settings={"focusing.model": "ma"})["funnel"]
    assert 0.3 < next(step["rejected"] for step in funnel if step["name"] == "source sensitivity") / 80_000 < 0.8
    store.invert("uncorrected", recipe="qadr17")
    truth, corrected, uncorrected = (
        ln_coefficients(store, name, 100) for name in ("truth", "corrected", "uncorrected")
    )
    assert spectra.correlation(truth, corrected)[1:13].min() > 0.9
    assert spectra.amplitude_ratio(corrected, truth)[1:13] == pytest.approx(1, abs=0.3)
    assert spectra.band_correlation(truth, corrected, 1, 12) > spectra.band_correlation(truth, uncorrected, 1, 12) + 0.1
