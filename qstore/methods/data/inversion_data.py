"""The data that a map or a 3-D model is fitted to, and the way back from each datum to its measurements."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qstore.arrays import Bools, Floats, Ints
from qstore.earth.sphere import Arcs
from qstore.errors import RecipeError
from qstore.inverse.held_out.groups import HeldOutGroups, held_out_groups
from qstore.methods.data import clustering
from qstore.methods.data.path_data import PathData, check_table_size
from qstore.methods.data.selected import Converted, Selected, distinct_keys
from qstore.methods.result import Predictions
from qstore.methods.settings import Choices


class InversionData:
    """A selection as values along arcs. A datum is one kept measurement, or the mean of one cluster at one period.

    `convert` gives every measurement's value as a datum. Clusters already hold those values, so with clusters it is
    called only to trace a datum back. `along_paths` has the data, and `waves` the wave of each of its periods.
    """

    def __init__(self, selected: Selected, convert: Callable[[], Converted]) -> None:
        self.selected = selected
        self._convert = convert
        if selected.clusters is None:
            self._row = _kept_rows_by_wave_and_path(selected)
            self.wave_index, self.along_paths = _single_measurements(selected, self._row, convert())
        else:
            means = clustering.average(selected.clusters.curves, selected.clusters.membership)
            self.wave_index = np.flatnonzero(np.diff(means.bounds))
            self.along_paths = means.at_periods(self.wave_index)
        self.waves = [selected.waves[index] for index in self.wave_index]

    def weights(self, stated: str, choices: Choices) -> Floats:
        """Return 1/σ of each datum for the recipe's "sigma", and ones for "equal". "auto" takes σ if all have one."""
        sigma = self.along_paths.sigma
        lacking = len(self.along_paths) if sigma is None else int(np.count_nonzero(~(sigma > 0)))
        if choices.settle("weights", stated, "equal" if lacking else "sigma") == "equal":
            return np.ones(len(self.along_paths))

        if sigma is None or lacking:
            raise RecipeError(
                f'{lacking:,} data have no sigma. Set inversion.weights = "equal", or add the rule "sigma > 0".'
            )
        return 1 / sigma

    def predictions(
        self,
        period: int,
        predicted: Floats,
        weight: Floats | float,
        used: Bools | bool = True,
        robust_weight: Floats | None = None,
    ) -> Predictions:
        """Return the data of the period with that index, together with what a model predicts for each."""
        wave, data = self.waves[period], self.along_paths.of_period(period)
        predictions = Predictions(
            wave.wave,
            wave.mode,
            wave.period_s,
            self.along_paths.value[data],
            predicted,
            weight,
            used,
            robust_weight=robust_weight,
        )
        if self.selected.clusters is None:
            return replace(predictions, measurement_id=self.selected.measurement_id[self._row[data]])
        return replace(predictions, cluster_id=1 + self.along_paths.arc[data])

    def single_curves(self, period: int) -> tuple[Ints, Floats, Bools]:
        """Return, for each curve at the period with that index, its datum's index within the period and its own value.

        The third array says whether it was left out of that datum as an outlier. Without clusters a datum is a curve.
        """
        data, clusters = self.along_paths, self.selected.clusters
        arc = data.arc[data.of_period(period)]
        if clusters is None:
            return np.arange(len(arc)), data.value[data.of_period(period)], np.zeros(len(arc), bool)

        datum_of_cluster = np.full(len(data.arcs), -1)
        datum_of_cluster[arc] = np.arange(len(arc))
        datum = datum_of_cluster[clusters.membership.clusters()[1]]
        value = clusters.curves.values[:, self.wave_index[period]]
        present = ~np.isnan(value) & (datum >= 0)
        return datum[present], value[present], clusters.membership.outlier[present]

    def groups(self, hold_out: str) -> HeldOutGroups:
        """Return the groups in which the arcs of `along_paths` are held out, for the recipe's `hold_out`."""
        paths = self.along_paths
        return held_out_groups(hold_out, paths.arcs, paths.source, paths.source_hash)

    def held_out_split(self, hold_out: str, fraction: float) -> tuple[PathData, PathData]:
        """Return the data without that share of the source regions or other groups, and the data of those alone.

        The first are clustered afresh, so that no held-out event enters a mean. The second are not clustered, and none
        of them is rejected as an outlier.
        """
        clusters = self.selected.clusters
        if clusters is None:
            held = self.groups(hold_out).in_trial(fraction)[self.along_paths.arc]
            return self.along_paths.subset(~held), self.along_paths.subset(held)

        curves = clusters.curves
        arcs = Arcs.between(curves.source_xyz, curves.receiver_xyz, curves.orbit)
        held = held_out_groups(hold_out, arcs, curves.source, curves.source_hash).in_trial(fraction)
        training, test = curves[~held], curves[held]
        clustered = clustering.cluster(training, clusters.radius_deg, clusters.reject_outliers)
        singly = clustering.Membership(np.arange(len(test)), np.zeros(len(test), bool))
        return (
            clustering.average(training, clustered).at_periods(self.wave_index),
            clustering.average(test, singly).at_periods(self.wave_index),
        )

    def share_among_measurements(self, datum: Ints, influence: Floats, residual: Floats) -> tuple[Ints, Floats]:
        """Write Σ influence × residual over some data as a sum over measurements.

        Returns the indices of those measurements in the selection, and the contribution of each. Clustered data must
        be of one period.
        """
        selected, clusters, data = self.selected, self.selected.clusters, self.along_paths
        if clusters is None:
            return self._row[datum], influence * residual

        # Find the kept measurements of that period, and for each its place among the given data.
        wave_index = self.wave_index[np.searchsorted(data.bounds, datum[0], side="right") - 1]
        row = np.flatnonzero(selected.kept & (selected.wave_index == wave_index))
        curve = np.searchsorted(clusters.path_index, selected.path_index[row])
        place_of_cluster = np.full(len(data.arcs), -1)
        place_of_cluster[data.arc[datum]] = np.arange(len(datum))
        place = place_of_cluster[clusters.membership.clusters()[1][curve]]
        counted: Bools = place >= 0
        row, curve, place = row[counted], curve[counted], place[counted]

        # Repeats are averaged into a curve, and curves into the cluster's mean.
        share = 1 / np.bincount(curve)[curve]
        share /= np.bincount(place, share)[place]

        above_mean = self._convert().value[row] - data.value[datum][place]
        return row, influence[place] * share * (residual[place] + above_mean)


def _kept_rows_by_wave_and_path(selected: Selected) -> Ints:
    row = np.flatnonzero(selected.kept)
    key = selected.wave_index[row] * np.int64(len(selected.paths)) + selected.path_index[row]
    return row[np.argsort(key, kind="stable")]


def _single_measurements(selected: Selected, row: Ints, converted: Converted) -> tuple[Ints, PathData]:
    """Return the indices of the waves that have data, and the measurements `row` as one datum each."""
    values = converted.value[row]
    if not np.isfinite(values).all():
        raise RecipeError("the selection keeps rows that this method cannot use. Select again with this recipe.")

    paths = selected.paths
    path_index, arc = distinct_keys(selected.path_index[row], len(paths))
    counts = np.bincount(selected.wave_index[row])
    wave_index = np.flatnonzero(counts)
    check_table_size(len(path_index), len(wave_index))
    return wave_index, PathData(
        arcs=paths.arcs[path_index],
        source=paths.source_id[path_index],
        receiver=paths.station_id[path_index],
        source_hash=paths.source_hash[path_index],
        periods_s=selected.periods_s[wave_index],
        bounds=np.concatenate([[0], np.cumsum(counts[wave_index])]),
        arc=arc,
        value=values,
        sigma=None if converted.sigma is None else converted.sigma[row],
    )
