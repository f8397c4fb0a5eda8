"""Synthetic data through maps of either kind of Q, or of its inverse."""

import numpy as np
import pyarrow.parquet as pq
import pytest
from appraised import import_grid


@pytest.mark.parametrize("kind", ["q_spatial", "q_temporal"])
def test_maps_of_inverse_q_give_the_data_that_maps_of_that_q_give(store, tmp_path, kind):
    import_grid(store, "q", kind, 125.0, period_s=[100])
    import_grid(store, "inverse", f"inverse_{kind}", 1 / 125, period_s=[100])

    def values(model, quantity):
        store.synth(model, quantity=quantity, paths=5, output=tmp_path / "made.parquet")
        return pq.read_table(tmp_path / "made.parquet")[quantity].to_numpy()

    np.testing.assert_allclose(values("inverse", kind), 125, rtol=1e-6)
    np.testing.assert_allclose(values("inverse", "ln_amplitude_ratio"), values("q", "ln_amplitude_ratio"), rtol=1e-5)


def test_maps_of_another_wave_than_the_data_are_named(store):
    options = {"quantity": "phase_velocity_km_s", "periods_s": [50], "paths": 5}
    assert store.synth(wave="love", truth="c", **options)["notes"] == []
    (note,) = store.synth("c", **options)["notes"]
    assert note.startswith("c@1 is for Love wave, fundamental mode, but the data are called rayleigh mode 0")
