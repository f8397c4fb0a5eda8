import numpy as np
import pytest
from archives import ingest, make_rows, true_value

import qstore
from qstore.earth.sphere import unit_vectors

PRIOR = {"inversion.correlation_deg": 30, "inversion.data_sigma": 0.0005, "inversion.held_out_fraction": 0}


def test_a_velocity_map_with_a_gaussian_prior_allows_for_shared_errors_and_refuses_robust_weights(store):
    gains = dict(zip((f"S{j}" for j in range(30)), np.random.default_rng(0).normal(0, 0.005, 30), strict=True))
    ingest(store, make_rows("phase_velocity_km_s", events=150, stations=30, periods=(50.0,), noise=0.002, gains=gains))

    def rms_error_in_std(errors):
        store.invert(errors, recipe="phase-map", settings=PRIOR | {"inversion.errors": errors})
        model = store.model(errors)
        truth = true_value(
            "phase_velocity_km_s", unit_vectors(model["lat"].to_numpy()[:, None], model["lon"].to_numpy())
        )
        return float(np.sqrt((((model["value"] - truth) / model["std"]) ** 2).mean()))

    assert 0.6 < rms_error_in_std("shared") < 1.4 and rms_error_in_std("independent") > 2
    assert "resolution" in store.model("shared") and store.replay("shared")["same"]
    with pytest.raises(qstore.RecipeError, match="robust weights belong to damped maps"):
        store.invert("c", recipe="phase-map", settings=PRIOR | {"inversion.robust": True})
