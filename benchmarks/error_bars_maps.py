"""Trials of the map recipes for error_bars.py. Each period of one synthetic archive is an independent trial."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from error_bars_surveys import lat_lon_deg
from scipy import sparse
from scipy.sparse.linalg import lsqr

import qstore

LN_Q_CONTRAST = 0.35  # the standard deviation: a factor of two from -1σ to +1σ
VELOCITY_CONTRAST = 0.025
MEAN_VELOCITY_KM_S = 3.9
LG_VELOCITY_KM_S = 3.5
LN_AMPLITUDE_NOISE = 0.2
LN_Q_NOISE = 0.2
SLOWNESS_NOISE = 0.007  # as a share of the mean slowness
LEAST_COVERAGE = 0.5


@dataclass(frozen=True)
class Trial:
    """One model against its truth. `error`, `std` and `area` have an entry for each place that the data sample."""

    error: np.ndarray
    std: np.ndarray  # NaN if the model has none
    area: np.ndarray
    held_out: float | None  # the variance reduction that was reported
    fresh: float  # the one that was measured on fresh sources
    constant_error_in_std: float | None = None


def new_store(folder, survey, periods_s, quantity, values):
    """Return a store of those values, which have shape (paths, periods), along the survey's paths."""
    paths = survey.paths
    source_lat, source_lon = lat_lon_deg(paths.sources[paths.source])
    station_lat, station_lon = lat_lon_deg(survey.stations[paths.station])
    columns = {"station": np.char.add("S", paths.station.astype(str))}
    columns |= {"station_lat": station_lat, "station_lon": station_lon}
    if survey.are_pairs:
        columns |= {"source_station": np.char.add("S", paths.source.astype(str))}
        columns |= {"source_lat": source_lat, "source_lon": source_lon}
    else:
        columns |= {"event": np.char.add("E", paths.source.astype(str))}
        columns |= {"event_lat": source_lat, "event_lon": source_lon}

    columns = {name: np.repeat(column, len(periods_s)) for name, column in columns.items()}
    columns |= {"period_s": np.tile(periods_s, len(paths)), quantity: values.ravel()}
    pq.write_table(pa.table(columns), folder / "data.parquet")

    store = qstore.Store.init(folder / "store")
    store.ingest_measurements(folder / "data.parquet", wave=survey.wave, synthetic=True)
    return store


def sampled_places(survey, coverage):
    """Return which nodes of a model's grid the data sample, the survey's node nearest each of those, and its area."""
    sampled = coverage.to_numpy() >= LEAST_COVERAGE
    lat_deg, lon_deg = np.meshgrid(coverage["lat"], coverage["lon"], indexing="ij")
    return sampled, survey.nearest_node(lat_deg[sampled], lon_deg[sampled]), np.cos(np.radians(lat_deg[sampled]))


def with_terms(random, survey, ln_amplitudes):
    """Return ln A of the paths and of the fresh paths, with a term added for each source and each station."""
    columns = ln_amplitudes[0].shape[1]
    of_station = random.normal(0, 0.1, (len(survey.stations), columns))
    return [
        values + random.normal(0, 0.2, (len(paths.sources), columns))[paths.source] + of_station[paths.station]
        for paths, values in zip((survey.paths, survey.fresh), ln_amplitudes, strict=True)
    ]


def stored_receiver_terms(store, survey, period_s):
    """Return the term of each station, which is zero for one that has none."""
    rows = store.sql("select station, term from receiver_terms where abs(period_s / ? - 1) < 1e-5", [float(period_s)])
    terms = np.zeros(len(survey.stations))
    for row in rows.to_pylist():
        terms[int(row["station"][1:])] = row["term"]
    return terms


def less_event_means(paths, residual):
    """Return the residuals once each event has taken the source term that suits it best."""
    return residual - (np.bincount(paths.source, residual) / np.maximum(np.bincount(paths.source), 1))[paths.source]


class VelocityMaps:
    """Phase velocities with noise in slowness. Errors are in km/s."""

    quantity = "phase_velocity_km_s"

    def __init__(self, survey, periods_s):
        self.survey, self.periods_s = survey, periods_s
        self.settings = {}

    def truth(self, pattern):
        """Return the model's `value` at the nodes."""
        return MEAN_VELOCITY_KM_S * (1 + VELOCITY_CONTRAST * pattern)

    def predict(self, paths, value):
        """Return the data, in the unit in which they are fitted, that maps of shape (nodes, periods) give."""
        return paths.averaging @ (1 / value)

    def observe(self, random, exact, noises):
        """Return the data of the paths and of the fresh paths."""
        return [data + SLOWNESS_NOISE / MEAN_VELOCITY_KM_S * noise for data, noise in zip(exact, noises, strict=True)]

    def as_measured(self, data):
        return 1 / data

    def error(self, value, truth):
        """Return the error in the unit of `std`."""
        return value - truth

    def fresh_residuals(self, store, period, data, fresh, predicted):
        """Return what the map leaves of one period's fresh data, and what the best constant leaves."""
        return fresh - predicted, fresh - data.mean()


class PathQMaps(VelocityMaps):
    """Path-average Q with noise in ln Q. Errors are in ln Q."""

    quantity = "q_spatial"

    def truth(self, pattern):
        return self.survey.mean_q * np.exp(LN_Q_CONTRAST * pattern)

    def predict(self, paths, value):
        return -np.log(paths.averaging @ (1 / value))

    def observe(self, random, exact, noises):
        """The wildest errors are cut short, since a Q that cannot be true would be refused."""
        return [data + np.clip(LN_Q_NOISE * noise, -4, 4) for data, noise in zip(exact, noises, strict=True)]

    def as_measured(self, data):
        return np.exp(data)

    def error(self, value, truth):
        return np.log(value / truth)


class AmplitudeMaps(VelocityMaps):
    """Raw amplitudes of Lg, or ratios of Rayleigh waves to those in PREM, with noise in ln A. Errors are in 1/Q."""

    def __init__(self, survey, periods_s):
        super().__init__(survey, periods_s)
        if survey.wave == "lg":
            self.quantity, self.settings = "amplitude", {"inversion.group_velocity_km_s": LG_VELOCITY_KM_S}
            velocity_km_s, self._reference_inverse_q = LG_VELOCITY_KM_S, 0.0
        else:
            self.quantity = "ln_amplitude_ratio"
            modes = qstore.Store.modes(periods_s=periods_s)
            velocity_km_s = modes["group_velocity_km_s"].to_numpy()
            self._reference_inverse_q = 1 / modes["q_temporal"].to_numpy()
        self._decay_per_km = -np.pi / (periods_s * velocity_km_s)

    def truth(self, pattern):
        return np.exp(-LN_Q_CONTRAST * pattern) / self.survey.mean_q

    def predict(self, paths, value):
        return np.outer(paths.length_km, self._decay_per_km) * (paths.averaging @ value - self._reference_inverse_q)

    def observe(self, random, exact, noises):
        noisy = [data + LN_AMPLITUDE_NOISE * noise for data, noise in zip(exact, noises, strict=True)]
        return with_terms(random, self.survey, noisy)

    def as_measured(self, data):
        return np.exp(data) / np.sqrt(self.survey.paths.length_km)[:, None] if self.quantity == "amplitude" else data

    def fresh_residuals(self, store, period, data, fresh, predicted):
        survey, paths = self.survey, self.survey.fresh
        of_map = predicted + stored_receiver_terms(store, survey, self.periods_s[period])[paths.station]
        of_constant = self._design_of_constant(paths, sources=False) @ self._best_constant(data)
        return less_event_means(paths, fresh - of_map), less_event_means(paths, fresh - of_constant)

    def _best_constant(self, data):
        """Return the decay per 1,000 km and the receiver terms that fit best, together with source terms."""
        design = self._design_of_constant(self.survey.paths, sources=True)
        return lsqr(design, data, atol=1e-10, btol=1e-10, iter_lim=5000)[0][: 1 + len(self.survey.stations)]

    def _design_of_constant(self, paths, sources):
        blocks = [sparse.csr_array(paths.length_km[:, None] / 1000)]
        blocks.append(sparse.eye_array(len(self.survey.stations), format="csr")[paths.station])
        if sources:
            blocks.append(sparse.eye_array(len(paths.sources), format="csr")[paths.source])
        return sparse.hstack(blocks, format="csr")


MAP_RECIPES = {"phase-map": VelocityMaps, "amplitude-map": AmplitudeMaps, "q-map": PathQMaps, "qadr17": PathQMaps}


def map_trials(folder, recipe, survey, draw_truth, draw_noise, random, count, settings):
    """Return that many trials of a recipe, from one inversion of as many periods, which are 2 % apart."""
    periods_s = np.round(survey.period_s * (1 + 0.02 * np.arange(count)), 3)
    maps = MAP_RECIPES[recipe](survey, periods_s)
    truth = maps.truth(np.column_stack([draw_truth(random, survey) for _ in periods_s]))
    exact = [maps.predict(paths, truth) for paths in (survey.paths, survey.fresh)]
    data, fresh = maps.observe(random, exact, draw_noise(random, survey, count))

    store = new_store(folder, survey, periods_s, maps.quantity, maps.as_measured(data))
    fit = store.invert("trial", recipe=recipe, settings=maps.settings | settings)["fit"]
    model = store.model("trial")
    predicted = maps.predict(survey.fresh, _values_at_nodes(store, survey, model))

    trials = []
    for period, row in enumerate(fit):
        of_period = model.isel(period_s=period)
        sampled, node, area = sampled_places(survey, of_period["coverage"])
        error = maps.error(of_period["value"].to_numpy()[sampled], truth[node, period])
        after, before = maps.fresh_residuals(store, period, data[:, period], fresh[:, period], predicted[:, period])

        constant_error = None
        if row.get("constant_q") and row.get("constant_q_std") and np.ptp(truth) == 0:
            constant_error = (row["constant_q"] - survey.mean_q) / row["constant_q_std"]
        std, on_fresh = of_period["std"].to_numpy()[sampled], 1 - np.sum(after**2) / np.sum(before**2)
        trials.append(Trial(error, std, area, row["variance_reduction_held_out"], on_fresh, constant_error))
    return trials


def _values_at_nodes(store, survey, model):
    """Return the maps with shape (nodes, periods). Outside its region a map is taken to have its median value."""
    lat_deg, lon_deg = lat_lon_deg(survey.nodes)
    periods_s = model["period_s"].to_numpy()
    points = {"lat": np.tile(lat_deg, len(periods_s)), "lon": np.tile(lon_deg, len(periods_s))}
    points["period_s"] = np.repeat(periods_s, len(lat_deg))
    values = store.sample("trial", points)["value"].to_numpy().reshape(len(periods_s), -1).T
    return np.where(np.isnan(values), np.nanmedian(values, axis=0), values)
