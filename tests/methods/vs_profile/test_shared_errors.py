"""The errors of a profile whose earthquakes come in clusters that share them. `pytest -rP` prints the coverage."""

from types import SimpleNamespace

import numpy as np
import pytest

from qstore.earth.layered import Elasticity, LayeredModel, phase_velocities, vs_kernels
from qstore.earth.sphere import geographic, normalised, unit_vectors
from qstore.methods.vs_profile.shared_errors import curve_with_shared_errors, source_regions
from qstore.waveforms.curves import Velocities

PERIOD_S = np.geomspace(20, 100, 15).round(1)
MODE = np.zeros(15, int)
EARTH = LayeredModel(np.array([0, 35, 70, 120, 200.0]), np.array([3.6, 4.5, 4.4, 4.35, 4.6]), moho_km=35)
EVENTS = 60


def clustered_errors(random, clusters, shared_share):
    """Events in clusters of uneven activity, and errors of 0.08 km/s that are smooth in period: (events, periods)."""
    activity = random.lognormal(0, 0.8, clusters)
    cluster = random.choice(clusters, EVENTS, p=activity / activity.sum())
    centres = normalised(random.standard_normal((clusters, 3)))
    events = normalised(centres[cluster] + np.radians(1.5) * random.standard_normal((EVENTS, 3)))

    smoothing = np.linalg.cholesky(np.exp(-np.abs(np.log(PERIOD_S[:, None] / PERIOD_S)) / 0.7))
    of_cluster, own = (random.standard_normal((count, 15)) @ smoothing.T for count in (clusters, EVENTS))
    return events, 0.08 * (np.sqrt(shared_share) * of_cluster[cluster] + np.sqrt(1 - shared_share) * own)


def coverage(clusters, shared_share, trials=200):
    """The shares of layers within 1σ and 2σ of the truth in the linear problem, by independent and shared errors."""
    random, kernels = np.random.default_rng(0), vs_kernels(EARTH, PERIOD_S, MODE, Elasticity())
    event = np.repeat(np.arange(EVENTS), 15)
    off = []
    for _ in range(trials):
        events, errors_km_s = clustered_errors(random, clusters, shared_share)
        paths = SimpleNamespace(
            source_id=np.ones(EVENTS), source_xyz=events, receiver_xyz=0 * events + unit_vectors(36, -118)
        )
        values = Velocities(
            np.tile(PERIOD_S, EVENTS), 4 + errors_km_s.ravel(), np.full(len(event), 0.02), 0 * event, event < 0
        )

        plain = values.curve()
        for curve, covariance in (
            (plain, np.diag(plain.sigma_km_s**2)),
            curve_with_shared_errors(values, source_regions(paths, event), 0.01),
        ):
            weighted = kernels.T / curve.sigma_km_s**2
            inverse = np.linalg.solve(weighted @ kernels + 100 * np.eye(5), weighted)
            off.append(inverse @ (curve.phase_velocity_km_s - 4) / np.sqrt(np.diag(inverse @ covariance @ inverse.T)))

    off = np.abs(off).reshape(trials, 2, -1)
    shares = np.array([(off < sigmas).mean(axis=(0, 2)) for sigmas in (1, 2)]).T
    print(
        f"{clusters} clusters, {shared_share:.0%} shared: independent {shares[0].round(2)}, shared {shares[1].round(2)}"
    )
    return shares


@pytest.mark.parametrize(("clusters", "shared_share"), [(6, 0.5), (20, 0.5), (20, 0.0)])
def test_error_bars_cover_the_truth_whether_or_not_clusters_share_errors(clusters, shared_share):
    independent, shared = coverage(clusters, shared_share)
    assert 0.60 <= shared[0] <= 0.78
    assert shared[1] >= 0.90
    if shared_share:
        assert independent[0] < 0.5


def test_more_events_from_one_region_do_not_shrink_the_error_and_noise_is_merged_in():
    period_s = np.r_[np.tile([20.0, 21.0, 60.0], 50), 10.0, 20.0]
    from_noise = np.arange(len(period_s)) >= 150
    values = Velocities(period_s, np.full(152, 4.0), np.full(152, 0.03), np.zeros(152, int), from_noise)
    curve, covariance = curve_with_shared_errors(values, from_noise.astype(int), 0.01)

    assert curve.period_s.tolist() == [10, 20, 21, 60]
    assert curve.sigma_km_s == pytest.approx(0.03)
    assert covariance[1, 2] / 0.03**2 > 0.9
    assert covariance[1, 3] / 0.03**2 < 0.01


def test_shared_errors_widen_std_in_the_realisations_as_in_linear_propagation_and_replay(store, tmp_path):
    events, errors_km_s = clustered_errors(np.random.default_rng(0), clusters=4, shared_share=0.5)
    velocity_km_s = phase_velocities(EARTH, PERIOD_S, MODE, Elasticity()) + errors_km_s
    rows = [
        f"{lat},{lon},36,-118,{period_s},{value}\n"
        for lat, lon, curve in zip(*geographic(events), velocity_km_s, strict=True)
        for period_s, value in zip(PERIOD_S, curve, strict=True)
    ]
    header = "event_lat,event_lon,station_lat,station_lon,period_s,phase_velocity_km_s\n"
    (tmp_path / "curves.csv").write_text(header + "".join(rows))
    store.ingest_measurements(tmp_path / "curves.csv")

    def std(name, **keys):
        keys |= {"start_top_km": EARTH.top_km, "start_vs_km_s": EARTH.vs_km_s, "moho_km": 35}
        store.invert(name, recipe="vs-profile", settings={f"inversion.{key}": value for key, value in keys.items()})
        return store.model(name)["std"].to_numpy()

    linear = std("linear", realisations=0)
    assert std("drawn") == pytest.approx(linear, rel=0.25)
    assert linear.mean() > 1.5 * std("independent", realisations=0, errors="independent").mean()
    assert any("only 4 source regions" in note for note in store.show("drawn")["notes"])
    assert store.replay("drawn")["same"]
