"""How often the error bars of qadr17 cover the truth, over synthetic Earths drawn from the recipe's own prior.

Each period of one synthetic archive is an independent trial. The paths are random, and the data are integrated
along them point by point, apart from the inversion's own quadrature.

    python benchmarks/error_bars_prior.py
"""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import qstore
from qstore.earth import harmonics
from qstore.earth.sphere import Arcs, geographic, normalised, unit_vectors
from qstore.inverse import gaussian

MEAN_LN_Q = np.log(150.0)
NOISE = 0.2
POINTS_PER_PATH = 48


class Trials:
    """A store of path-average Q with that noise in ln Q, through Earths whose ln Q has that standard deviation."""

    def __init__(self, folder, *, model_sigma, correlation_deg=10.0, paths=10_000, trials=20):
        random, degree = np.random.default_rng(0), gaussian.degree_for(correlation_deg)
        spread = model_sigma * np.sqrt(gaussian.spectrum(correlation_deg, degree))[harmonics.degrees(degree)]
        self.earths = spread * random.standard_normal((trials, len(spread)))
        self.settings = {"inversion.correlation_deg": correlation_deg, "inversion.model_sigma": model_sigma}
        self.settings |= {"inversion.held_out_fraction": 0.0, "cluster.radius_deg": 0.0}

        start, end = normalised(random.standard_normal((2, 3 * paths, 3)))
        distance_deg = np.degrees(Arcs.between(start, end).length_rad)
        chosen = np.flatnonzero((distance_deg > 20) & (distance_deg < 109))[:paths]
        start, end = start[chosen], end[chosen]
        points = Arcs.between(start, end).points((np.arange(POINTS_PER_PATH) + 0.5) / POINTS_PER_PATH)
        inverse_q = np.mean([np.exp(-self.truth(along)) for along in points.swapaxes(0, 1)], axis=0)
        q = np.exp(NOISE * random.standard_normal(inverse_q.shape)) / inverse_q

        names = ("event_lat", "event_lon", "station_lat", "station_lon")
        ends = zip(names, (*geographic(start), *geographic(end)), strict=True)
        columns = {name: np.repeat(values, trials) for name, values in ends}
        columns |= {"period_s": np.tile(50.0 + np.arange(trials), paths), "q_spatial": q.ravel()}
        pq.write_table(pa.table(columns), Path(folder) / "trials.parquet")
        self.store = qstore.Store.init(Path(folder) / "store")
        self.store.ingest_measurements(Path(folder) / "trials.parquet", synthetic=True)

    def truth(self, points):
        """ln Q, shape (points, trials)."""
        return MEAN_LN_Q + harmonics.evaluate(points, harmonics.degree_of(self.earths.shape[1])) @ self.earths.T

    def coverage(self, *, second_pass=False, iterations=1, data_sigma=NOISE):
        """The share of places and trials within one and two standard deviations, the rms error and the rms std."""
        own = {"reject_worsened": second_pass, "iterations": iterations, "data_sigma": data_sigma}
        settings = self.settings | {f"inversion.{key}": value for key, value in own.items()}
        self.store.invert("q", recipe="qadr17", settings=settings)
        model = self.store.model("q").isel(lat=slice(1, None, 3), lon=slice(None, None, 3))
        lat, lon = np.meshgrid(model.lat, model.lon, indexing="ij")
        truth = self.truth(unit_vectors(lat.ravel(), lon.ravel())).T.reshape(model.value.shape)
        error, std = np.log(model.value) - truth, model["std"]

        def mean(values):
            return float(values.weighted(np.cos(np.radians(model.lat))).mean())

        return mean(abs(error) < std), mean(abs(error) < 2 * std), mean(error**2) ** 0.5, mean(std**2) ** 0.5


def main():
    print("  σ_m  σ_d   iterations  passes  within 1σ  within 2σ  rms error  rms std")
    for model_sigma, all_iterations in ((0.3, (1, 3)), (1.0, (1, 3))):
        with tempfile.TemporaryDirectory() as folder:
            trials = Trials(folder, model_sigma=model_sigma)
            runs = [(NOISE, count) for count in all_iterations] + [("auto", 1)]
            for (data_sigma, iterations), second_pass in ((run, flag) for run in runs for flag in (False, True)):
                one, two, error, std = trials.coverage(
                    second_pass=second_pass, iterations=iterations, data_sigma=data_sigma
                )
                print(
                    f"{model_sigma:5}  {data_sigma!s:4}  {iterations:10}  {1 + second_pass:6}  {one:9.1%}  {two:9.1%}  "
                    f"{error:9.3f}  {std:7.3f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
