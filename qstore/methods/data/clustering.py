"""Clusters of nearby epicentres at one station, and their outliers (Adenis et al. 2017, section 2.3, Appendix B).

A curve is the values of one path against period. Curves of the same station and orbit whose epicentres are close are
averaged into one, so that a busy source region does not outweigh the rest.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from qstore.arrays import Bools, Floats, Ints
from qstore.earth.sphere import Arcs, has_great_circle, normalised
from qstore.methods.data.path_data import PathData

FEWEST_LEFT = 3
"""An outlier is dropped only if at least this many curves then remain in its cluster."""
RADII_PER_PATH = 20
ROUND_RADII_DEG = (2.0, 1.0, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
"""An automatic radius is the largest of these that goes so many times into the median path."""


@dataclass(frozen=True)
class PathCurves:
    """A curve for each path, ordered by group and then by origin time and event name."""

    group: Ints  # curves cluster only within a group, which is one station and orbit
    source_xyz: Floats
    receiver_xyz: Floats
    orbit: Ints
    source: Ints
    receiver: Ints
    source_hash: Ints
    periods_s: Floats
    values: Floats  # shape (curves, periods), NaN where a curve has no value

    def __len__(self) -> int:
        return len(self.group)

    def __getitem__(self, index: Ints | Bools) -> "PathCurves":
        per_curve = {name: values[index] for name, values in vars(self).items() if name != "periods_s"}
        return PathCurves(periods_s=self.periods_s, **per_curve)


@dataclass(frozen=True)
class Membership:
    """Which cluster each curve is in."""

    founder: Ints  # for each curve, the index of the first curve of its cluster
    outlier: Bools  # for each curve, whether it is left out of its cluster's mean

    def clusters(self) -> tuple[Ints, Ints]:
        """Return the founder of each cluster, in order, and the index of each curve's cluster."""
        is_founder = self.founder == np.arange(len(self.founder))
        return np.flatnonzero(is_founder), (np.cumsum(is_founder) - 1)[self.founder]


@dataclass(frozen=True)
class Clusters:
    """The clusters of a selection, with the settings that made them."""

    path_index: Ints  # for each curve, its place among the selection's paths
    curves: PathCurves
    membership: Membership
    radius_deg: float
    reject_outliers: bool


def usual_radius_deg(arcs: Arcs) -> float:
    """Return a round radius that is small beside the paths: the 2° of Adenis et al. for teleseisms, and less for Lg."""
    largest_deg = np.degrees(np.median(arcs.length_rad)) / RADII_PER_PATH if len(arcs) else ROUND_RADII_DEG[0]
    return next((radius_deg for radius_deg in ROUND_RADII_DEG if radius_deg <= largest_deg), ROUND_RADII_DEG[-1])


def cluster(curves: PathCurves, radius_deg: float, reject_outliers: bool = True) -> Membership:
    """Let each curve join the first cluster of its group whose founder is within the radius, or else found one."""
    chord = 2 * np.sin(np.radians(radius_deg) / 2)
    membership = Membership(_find_founders(curves.group, curves.source_xyz, chord), np.zeros(len(curves), bool))
    if not reject_outliers:
        return membership
    return Membership(membership.founder, _outliers(curves.values, *membership.clusters()))


def centres(curves: PathCurves, membership: Membership) -> Floats:
    """Return the mean epicentre of each cluster as a unit vector. It serves all periods, and leaves outliers out."""
    founders, cluster_index = membership.clusters()
    sums = [np.bincount(cluster_index, axis * ~membership.outlier, len(founders)) for axis in curves.source_xyz.T]
    mean = normalised(np.column_stack(sums))

    # Epicentres on opposite sides of their station could average to the station itself.
    has_path = has_great_circle(mean, curves.receiver_xyz[founders])
    return np.where(has_path[:, None], mean, curves.source_xyz[founders])


def average(curves: PathCurves, membership: Membership) -> PathData:
    """Return the mean of each cluster at each period. Arc i is cluster i, and has its founder's source."""
    founders, cluster_index = membership.clusters()
    means = _mean_curves(curves.values, cluster_index, ~membership.outlier, len(founders)).T
    present = ~np.isnan(means)
    return PathData(
        arcs=Arcs.between(centres(curves, membership), curves.receiver_xyz[founders], curves.orbit[founders]),
        source=curves.source[founders],
        receiver=curves.receiver[founders],
        source_hash=curves.source_hash[founders],
        periods_s=curves.periods_s,
        bounds=np.concatenate([[0], np.cumsum(present.sum(axis=1))]),
        arc=np.nonzero(present)[1],
        value=means[present],
    )


def deviations(curves: PathCurves, membership: Membership) -> Floats:
    """Return how far each curve lies above its cluster's mean curve, on average over the periods that both have."""
    founders, cluster_index = membership.clusters()
    means = _mean_curves(curves.values, cluster_index, ~membership.outlier, len(founders))
    return _mean_differences(curves.values, cluster_index, means)


def _outliers(values: Floats, founders: Ints, cluster_index: Ints) -> Bools:
    """Find the curves that are farther from their cluster's mean curve than its own scatter is (eqs B1, B2)."""
    means = _mean_curves(values, cluster_index, np.ones(len(values), bool), len(founders))
    distance, scatter = _squared_distances(values, cluster_index, means)
    may_drop = np.bincount(cluster_index, minlength=len(founders)) - FEWEST_LEFT

    # The margins here, and the rounding below, keep exact ties from being settled by rounding error.
    too_far = distance > scatter[cluster_index] * (1 + 1e-9) + 1e-24
    suspects = np.flatnonzero(too_far & (may_drop[cluster_index] > 0))

    # Within each cluster the worst go first, for as long as enough curves remain.
    badness = np.round(distance[suspects] / scatter[cluster_index[suspects]], 9)
    suspects = suspects[np.lexsort((-badness, cluster_index[suspects]))]
    their_cluster = cluster_index[suspects]
    rank = np.arange(len(suspects)) - np.searchsorted(their_cluster, their_cluster)

    outlier = np.zeros(len(values), bool)
    outlier[suspects[rank < may_drop[their_cluster]]] = True
    return outlier


@njit(cache=True, nogil=True)
def _find_founders(group: Ints, epicentre_xyz: Floats, chord: float) -> Ints:
    """Return for each curve the first curve of its group that founded a cluster within `chord` on the unit sphere."""
    founder = np.empty(len(group), np.int64)

    # The clusters of the present group, with their founders' epicentres side by side for speed.
    founders = np.empty(len(group), np.int64)
    places = np.empty((len(group), 3))
    count = 0

    for curve in range(len(group)):
        if curve > 0 and group[curve] != group[curve - 1]:
            count = 0

        x, y, z = epicentre_xyz[curve, 0], epicentre_xyz[curve, 1], epicentre_xyz[curve, 2]
        k = 0
        while k < count and (places[k, 0] - x) ** 2 + (places[k, 1] - y) ** 2 + (places[k, 2] - z) ** 2 > chord**2:
            k += 1

        if k == count:
            founders[k] = curve
            places[k, 0], places[k, 1], places[k, 2] = x, y, z
            count += 1
        founder[curve] = founders[k]
    return founder


@njit(cache=True, nogil=True, error_model="numpy")
def _mean_curves(values: Floats, cluster_index: Ints, counted: Bools, cluster_count: int) -> Floats:
    """Return the mean of the `counted` curves of each cluster, with shape (clusters, periods), NaN where none is."""
    sums = np.zeros((cluster_count, values.shape[1]))
    counts = np.zeros((cluster_count, values.shape[1]))
    for curve in range(len(values)):
        if not counted[curve]:
            continue
        for period in range(values.shape[1]):
            if not np.isnan(values[curve, period]):
                sums[cluster_index[curve], period] += values[curve, period]
                counts[cluster_index[curve], period] += 1
    return sums / counts


@njit(cache=True, nogil=True, error_model="numpy")
def _squared_distances(values: Floats, cluster_index: Ints, means: Floats) -> tuple[Floats, Floats]:
    """Return R² of each curve from its cluster's mean, and σ² of each cluster. Each is a mean over its periods."""
    distance = np.zeros(len(values))
    squares = np.zeros(means.shape)
    counts = np.zeros(means.shape)
    for curve in range(len(values)):
        k, periods = cluster_index[curve], 0.0
        for period in range(values.shape[1]):
            square = (values[curve, period] - means[k, period]) ** 2
            if not np.isnan(square):
                distance[curve] += square
                squares[k, period] += square
                counts[k, period] += 1
                periods += 1
        distance[curve] /= periods

    scatter = np.zeros(len(means))
    for k in range(len(means)):
        periods = 0.0
        for period in range(means.shape[1]):
            if counts[k, period] > 0:
                scatter[k] += squares[k, period] / counts[k, period]
                periods += 1
        scatter[k] /= periods
    return distance, scatter


@njit(cache=True, nogil=True)
def _mean_differences(values: Floats, cluster_index: Ints, means: Floats) -> Floats:
    differences = np.zeros(len(values))
    for curve in range(len(values)):
        periods = 0
        for period in range(values.shape[1]):
            difference = values[curve, period] - means[cluster_index[curve], period]
            if not np.isnan(difference):
                differences[curve] += difference
                periods += 1
        differences[curve] /= max(periods, 1)
    return differences
