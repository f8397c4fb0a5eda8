"""The errors of a mean dispersion curve, given that neighbouring events and neighbouring periods share theirs.

Waves from one source region arrive off the great circle, or by several paths, in the same way. More events from there
do not average that out. So the error of the mean is found by a jackknife that leaves out a region at a time, which
also shows how it is correlated between periods.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from qstore.arrays import Bools, Floats, Ints
from qstore.earth.sphere import angle_rad
from qstore.inverse.held_out.groups import REGION_SIZES_DEG, REGIONS_PER_PATH, neighbourhoods
from qstore.methods.data.selected import Paths
from qstore.waveforms.curves import Curve, Velocities, merge_curves

FILTER_ALPHA = 30.0
"""Noise that has passed through the filters exp(−α (ω − ω₀)² / ω₀²) is correlated as exp(−α (Δ ln T)² / 2)."""
INDEPENDENT_SHARE = 0.01
"""This share of each point's variance is its own, which keeps the covariance well away from singular."""
MATCHED_QUANTILE = 0.95
"""An error from few regions is itself uncertain. It is widened until this quantile is that of Student's t."""


def source_regions(paths: Paths, path_index: Ints) -> Ints:
    """Return a number for the region of the source of each of those paths. Events and stations never share one.

    The regions are as large as those that maps hold out. They are not made smaller when they are few, since the parts
    of one cluster of events would then pass for independent.
    """
    used, place = np.unique(path_index, return_inverse=True)
    region = np.zeros(len(used), np.int64)
    for is_station in np.unique(paths.source_id[used] < 0):
        of_kind = (paths.source_id[used] < 0) == is_station
        sources, receivers = paths.source_xyz[used[of_kind]], paths.receiver_xyz[used[of_kind]]
        largest_deg = np.degrees(np.median(angle_rad(sources, receivers))) / REGIONS_PER_PATH
        size_deg = max((size for size in REGION_SIZES_DEG if size <= largest_deg), default=REGION_SIZES_DEG[-1])
        region[of_kind] = 2 * neighbourhoods(sources, size_deg)[0] + is_station
    return region[place]


def curve_with_shared_errors(velocities: Velocities, region: Ints, min_sigma_km_s: float) -> tuple[Curve, Floats]:
    """Return the curve of `Velocities.curve` with errors that are no smaller, and their covariance in (km/s)².

    `region` is that of each value's source.
    """
    of_events, event_shifts = _mean_and_shifts(velocities, region, ~velocities.from_noise)
    of_noise, noise_shifts = _mean_and_shifts(velocities, region, velocities.from_noise)
    curve = merge_curves(of_events, of_noise)
    curve = replace(curve, sigma_km_s=np.maximum(curve.sigma_km_s, min_sigma_km_s))

    shifts = np.vstack([event_shifts @ _weights(of_events, of_noise), noise_shifts @ _weights(of_noise, of_events)])
    between_regions = shifts.T @ shifts

    # What the regions' scatter leaves of each variance is correlated only as far as the periods' filters overlap.
    rest_km_s = np.sqrt(np.maximum(curve.sigma_km_s**2 - between_regions.diagonal(), 0))
    ln_period = np.log(curve.period_s)
    overlap = np.exp(-FILTER_ALPHA * (ln_period[:, None] - ln_period) ** 2 / 2) * (curve.mode[:, None] == curve.mode)
    covariance = (1 - INDEPENDENT_SHARE) * (between_regions + np.outer(rest_km_s, rest_km_s) * overlap)
    np.fill_diagonal(covariance, curve.sigma_km_s**2)
    return curve, covariance


def _mean_and_shifts(velocities: Velocities, region: Ints, rows: Bools) -> tuple[Curve, Floats]:
    """Return the mean of the chosen values, and how it shifts without each region, with shape (regions, points).

    The shifts are scaled so that their squares sum to the mean's variance. A point that comes from a single region has
    no shifts, and the error of a single value.
    """
    mean = velocities.mean(rows)
    regions, region_of_value = np.unique(region[rows], return_inverse=True)

    # Complex numbers sort by their real part and then by their imaginary one, as the curve does by mode and period.
    point = np.searchsorted(mean.mode + 1j * mean.period_s, (velocities.mode + 1j * velocities.period_s)[rows])
    counts, departures_km_s = np.zeros((2, len(regions), len(mean)))
    np.add.at(counts, (region_of_value, point), 1)
    above_mean_km_s = velocities.phase_velocity_km_s[rows] - mean.phase_velocity_km_s[point]
    np.add.at(departures_km_s, (region_of_value, point), above_mean_km_s)

    # Where a few regions have most of the events, the others add little to the degrees of freedom.
    region_count = np.count_nonzero(counts, axis=0)
    effective_count = mean.count**2 / np.sum(counts**2, axis=0)
    widening = stdtrit(np.maximum(effective_count - 1, 1), MATCHED_QUANTILE) / ndtri(MATCHED_QUANTILE)
    shifts = departures_km_s / np.maximum(mean.count - counts, 1) * np.sqrt(1 - 1 / region_count) * widening

    least_km_s = mean.sigma_km_s * np.where(region_count == 1, np.sqrt(mean.count), 1)
    return replace(mean, sigma_km_s=np.maximum(np.linalg.norm(shifts, axis=0), least_km_s)), shifts


def _weights(curve: Curve, other: Curve) -> Floats:
    """Return the weight of each point of a curve in each point of its merger with another, which is linear."""

    def merged(values: Floats) -> Floats:
        level = replace(other, phase_velocity_km_s=np.ones(len(other)))
        return merge_curves(replace(curve, phase_velocity_km_s=1 + values), level).phase_velocity_km_s - 1

    return np.reshape([merged(raised) for raised in np.eye(len(curve))], (len(curve), len(merge_curves(curve, other))))
