import numpy as np
import pytest
from scipy.stats import sem

from qstore.errors import InputError
from qstore.waveforms.curves import average_curve, merge_curves


def test_average_has_the_standard_error_of_the_mean_or_a_lone_events_own():
    velocities = [3.9, 4.0, 4.2]
    curve = average_curve([50, 50, 20, 50], [*velocities[:2], 3.7, velocities[2]], 0.01)
    assert (curve.period_s.tolist(), curve.count.tolist()) == ([20, 50], [1, 3])
    assert curve.phase_velocity_km_s == pytest.approx([3.7, np.mean(velocities)])
    assert curve.sigma_km_s == pytest.approx([0.01, sem(velocities)])


def test_merging_passes_from_noise_to_earthquakes_without_a_step():
    noise = average_curve([3, 10, 15, 20, 22, 25], [3.2, *[3.6] * 5], 0.01, mode=[1, 0, 0, 0, 0, 0])
    earthquakes = average_curve([20, 22.5, 25, 40], 3.7, 0.01)
    merged = merge_curves(noise, earthquakes)
    assert merged.period_s.tolist() == [10, 15, 20, 22, 22.5, 25, 40, 3]
    assert merged.mode.tolist() == [0] * 7 + [1]
    velocity = merged.phase_velocity_km_s
    assert velocity[[0, 1, 4, 6, 7]] == pytest.approx([3.6, 3.6, 3.65, 3.7, 3.2])
    assert np.diff(velocity[1:7]).min() > 0 and np.diff(velocity[1:7]).max() < 0.035
    assert merged.sigma_km_s[[0, 4]] == pytest.approx([0.01, np.hypot(0.01, 0.05)])
    assert merge_curves(earthquakes, noise).phase_velocity_km_s.tolist() == velocity.tolist()


def test_curves_that_do_not_overlap_or_are_empty_are_kept_as_they_are():
    short, long, empty = average_curve([5, 8], 3.0, 0.1), average_curve([30], 4.0, 0.2), average_curve([], [], [])
    assert merge_curves(long, short).phase_velocity_km_s.tolist() == [3, 3, 4]
    assert merge_curves(empty, long).sigma_km_s == pytest.approx([0.2])
    assert len(merge_curves(empty, empty)) == 0


def test_curve_without_errors_is_refused():
    with pytest.raises(InputError, match="sigma_km_s"):
        average_curve([20], [3.5], 0.0)
