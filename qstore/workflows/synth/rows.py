"""Synthetic values as rows of measurements, with noise, outliers and source and receiver terms."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qstore.arrays import Bools, Floats
from qstore.formats.measurements.columns import SYNTHETIC_COLUMN, SYNTHETIC_QUANTITY_COLUMNS
from qstore.inverse.held_out.groups import source_hashes
from qstore.models.forward.synthetic import MeasurementPredictor
from qstore.parallel.threads import slices
from qstore.progress import track
from qstore.workflows.synth.request import SyntheticRequest

VELOCITY_OUTLIER = 0.1
ATTENUATION_OUTLIER = 1.5
"""The standard deviations of an outlier's extra error, in the logarithm of the value."""
ROWS_AT_ONCE = 500_000

# Each use of random numbers has its own stream. The first two go with the seed, and the last two with a name.
NOISE_STREAM = 1
OUTLIER_STREAM = 2
SOURCE_STREAM = 1
RECEIVER_STREAM = 2


class SyntheticRows:
    """Yields tables of measurements. Any terms and outliers that were planted are told in columns named `true_…`."""

    def __init__(self, request: SyntheticRequest, paths: pa.Table, predictor: MeasurementPredictor) -> None:
        self._request = request
        self._paths = paths
        self._predictor = predictor
        self.left_out = 0  # how many values so far could not be made, such as those near a caustic

    def __iter__(self) -> Iterator[pa.Table]:
        request, paths = self._request, self._paths
        is_outlier, outlier_error = self._outliers()
        station_codes = pc.binary_join_element_wise(paths["network"], paths["station"], ".")
        source_terms = _terms(paths["event"], request.source_terms, SOURCE_STREAM)
        receiver_terms = _terms(station_codes, request.receiver_terms, RECEIVER_STREAM)

        planted = {}
        if request.source_terms:
            planted["true_source_term"] = source_terms
        if request.receiver_terms:
            planted["true_receiver_term"] = receiver_terms
        if request.outliers:
            planted["true_outlier"] = is_outlier.astype(float)

        readable = SYNTHETIC_QUANTITY_COLUMNS[self._predictor.measured]  # noise can give what no file may hold
        noise = self._random(NOISE_STREAM)
        period_count = len(self._predictor.periods_s)
        parts = slices(len(paths), max(1, ROWS_AT_ONCE // period_count))
        first_line = 1
        for part in track(parts, "making synthetic measurements"):
            shape = (part.stop - part.start, period_count)
            ln_error = noise.normal(0, request.noise, shape) + outlier_error[part, None]
            values = self._predictor.values(part, source_terms[part] + receiver_terms[part], ln_error)
            values = np.where((values >= readable.low) & (values <= readable.high), values, np.nan)

            table = self._table(values, part.start, first_line, planted)
            self.left_out += values.size - len(table)
            first_line += len(table)
            yield table

    def _random(self, stream: int) -> np.random.Generator:
        """Return random numbers that differ for each orbit, mode and wave, though one seed gives all the same paths."""
        request = self._request
        wave_index = 1 if request.wave == "love" else 0
        arrival = request.orbit - 1 + 2**6 * request.mode + 2**16 * wave_index
        return np.random.default_rng([request.seed, stream, arrival])

    def _outliers(self) -> tuple[Bools, Floats]:
        """Return which paths are outliers, and the extra error of each path, which is the same at all its periods."""
        random = self._random(OUTLIER_STREAM)
        is_outlier = random.random(len(self._paths)) < self._request.outliers
        sigma = VELOCITY_OUTLIER if self._predictor.is_velocity else ATTENUATION_OUTLIER
        return is_outlier, is_outlier * random.normal(0, sigma, len(self._paths))

    def _table(self, values: Floats, first_path: int, first_line: int, planted: dict[str, Floats]) -> pa.Table:
        """Return a row for each finite one of `values`, which has shape (paths from `first_path` on, periods)."""
        request = self._request
        path_in_part, period = np.nonzero(np.isfinite(values))
        path = first_path + path_in_part
        constants = {
            "wave": request.wave,
            "mode": pa.scalar(request.mode, pa.int16()),
            "orbit": pa.scalar(request.orbit, pa.int16()),
            "component": "T" if request.wave == "love" else "Z",
            "quantity": self._predictor.measured,
            "sigma": pa.scalar(None, pa.float64()),
            SYNTHETIC_COLUMN: 1.0,
        }

        columns: dict[str, object] = {"line": first_line + np.arange(len(path))}
        columns |= {name: self._paths[name].take(path) for name in self._paths.column_names}
        columns |= {"period_s": self._predictor.periods_s[period], "value": values[path_in_part, period]}
        columns |= {name: pa.repeat(value, len(path)) for name, value in constants.items()}
        columns |= {name: by_path[path] for name, by_path in planted.items()}
        return pa.table(columns)


def _terms(names: pa.ChunkedArray, sigma: float, stream: int) -> Floats:
    """Return a random term in ln A for each name.

    It is drawn from the name and not from the seed, so that a station keeps its gain from one call to the next.
    """
    if not sigma:
        return np.zeros(len(names))
    encoded = names.combine_chunks().dictionary_encode()
    hashes = source_hashes(encoded.dictionary.to_pylist()).tolist()
    terms = np.array([np.random.default_rng([name_hash, stream]).normal(0, sigma) for name_hash in hashes])
    return terms[encoded.indices.to_numpy()]
