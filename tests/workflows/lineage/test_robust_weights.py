"""A datum that was weighted down as an outlier can be seen to have been."""

import numpy as np
import pytest

from qstore.workflows.lineage import replay

SETTINGS = {"inversion.correlation_deg": 30.0, "cluster.radius_deg": 0.0}


@pytest.fixture
def outlier(store, tmp_path):
    """Invert Q of 150 with 5 % of noise, and one of 15 on the last line. Return that measurement's id."""
    random = np.random.default_rng(0)
    events, stations = random.uniform(-20, 20, (20, 2)), random.uniform(-20, 20, (15, 2)) + np.array([0, 65])
    q = 150 * np.exp(0.05 * random.standard_normal((20, 15)))
    q[-1, -1] = 15
    rows = [
        f"E{i},{event[0]},{event[1]},S{j},{station[0]},{station[1]},50,{q[i, j]}\n"
        for i, event in enumerate(events)
        for j, station in enumerate(stations)
    ]
    header = "event,event_lat,event_lon,station,station_lat,station_lon,period_s,q_spatial\n"
    (tmp_path / "q.csv").write_text(header + "".join(rows))
    store.ingest_measurements(tmp_path / "q.csv")
    store.invert("q", recipe="q-map", settings=SETTINGS)
    return store.sql("select measurement_id from observations where value = 15")[0][0].as_py()


def test_why_and_sql_show_the_weight_of_an_outlier_and_say_nothing_of_the_others(store, outlier, cli):
    (story,) = store.why("q", measurement=outlier).to_pylist()
    assert story["robust_weight"] < 0.2
    for view in ("model_data", "model_measurements"):
        stored = store.sql(f"select robust_weight from {view} where measurement_id = {outlier}")
        assert stored[0].to_pylist() == [story["robust_weight"]]

    why = "--store", store.path, "why", "q"
    assert f"{story['robust_weight']:.3g}: it lies far from the model" in cli(*why, "--measurement", str(outlier)).out
    assert "with less weight for lying far from the model" in cli(*why, "--event", "E19").out
    sound = store.sql("select min(measurement_id) from model_data where robust_weight = 1")[0][0]
    assert "robust" not in cli(*why, "--measurement", str(sound)).out

    found = store.why_at("q", 0, 30, period_s=50)
    assert found["sum_of_contributions"] == pytest.approx(found["anomaly"], abs=1e-6)


def test_replay_notices_a_robust_weight_that_differs(store, outlier, monkeypatch):
    assert store.replay("q")["same"]
    run_method = replay.run_method

    def with_another_weight(*arguments):
        inversion = run_method(*arguments)
        inversion.result.predictions[0].robust_weight[0] *= 0.5
        return inversion

    monkeypatch.setattr(replay, "run_method", with_another_weight)
    assert [check["what"] for check in store.replay("q")["checks"] if not check["same"]] == ["robust_weight"]
