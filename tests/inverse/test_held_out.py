import numpy as np
import pytest
from geometry import random_points
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from qstore.earth.sphere import Arcs, angle_rad, normalised, unit_vectors
from qstore.inverse.cell_basis import CellBasis
from qstore.inverse.held_out.damping import damping_curve, smooth_dampings
from qstore.inverse.held_out.folds import FOLDS, deal_into_folds
from qstore.inverse.held_out.groups import held_out_groups, neighbourhoods
from qstore.inverse.held_out.sampled_cells import penalty_on_sampled, solve_on_sampled


def regions_of(sources, receivers):
    ids = np.arange(len(sources))
    return held_out_groups("regions", Arcs.between(sources, receivers), ids, ids)


def test_a_cluster_of_events_is_never_divided_wherever_it_lies():
    random = np.random.default_rng(0)
    centres = unit_vectors([90, 0, 0, 45, -45, -90, 30, -30, 0, 0], [0, 180, 0, 90, -90, 0, -135, 45, 90, -90])
    cluster = random.integers(len(centres), size=500)
    sources = normalised(centres[cluster] + np.radians(1.5) * random.standard_normal((500, 3)))

    groups = regions_of(sources, random_points(500))
    assert groups.description == "source regions of 15°"
    assert len(set(zip(cluster, groups.of_source, strict=True))) == len(groups) == 10


@given(st.integers(0, 1000), st.sampled_from([2.0, 15.0, 60.0]))
def test_neighbourhoods_are_compact_and_do_not_depend_on_the_order_of_the_points(seed, size_deg):
    points = random_points(60, seed)
    order = np.random.default_rng(seed).permutation(60)
    group, keys = neighbourhoods(points, size_deg)
    shuffled, shuffled_keys = neighbourhoods(points[order], size_deg)

    assert np.array_equal(keys[group][order], shuffled_keys[shuffled])
    apart_deg = np.degrees(angle_rad(points[:, None], points))
    assert apart_deg[group[:, None] == group].max() <= 2 * size_deg


def test_a_local_survey_gets_regions_that_suit_its_short_paths():
    random = np.random.default_rng(0)
    sources, receivers = unit_vectors(*random.uniform(0, 1, (2, 2, 300)))
    groups = regions_of(sources, receivers)
    assert groups.description == "source regions of 0.1°" and len(groups) > 30


def test_a_pair_is_held_out_with_either_of_its_stations():
    stations = unit_vectors(*np.random.default_rng(0).uniform(0, 5, (2, 40)))
    first, second = np.triu_indices(40, 1)
    groups = held_out_groups("regions", Arcs.between(stations[first], stations[second]), -1 - first, first)
    assert (groups.description, len(groups)) == ("stations", 40)

    for number in range(FOLDS):
        held = groups.touching(deal_into_folds(groups) == number)
        in_training = np.union1d(first[~held], second[~held])
        assert len(in_training) == 36
        assert not (np.isin(first[held], in_training) & np.isin(second[held], in_training)).any()


def curve_with_minimum_at(damping, *, depth=0.5, scatter=0.0):
    """Fifty groups whose misfit is least at that damping, and tends to that of a constant under strong damping."""
    luck = 1 + scatter * np.resize([1.0, -1.0], 50)

    def misfit_per_group(tried):
        return 1 - depth * luck * np.exp(-(np.log10(tried / damping) ** 2) / 2)

    return damping_curve(misfit_per_group, np.ones(50))


@pytest.mark.parametrize("damping", [0.02, 0.47, 0.6, 1.3, 75])
def test_damping_is_found_between_the_steps_that_were_tried(damping):
    curve = curve_with_minimum_at(damping)
    assert curve.best == pytest.approx(damping, rel=0.1)  # the steps are a factor of 3.2 apart
    assert curve.fit_at(curve.best).variance_reduction == pytest.approx(0.5, abs=0.005)
    assert curve.fit_at(curve.best).beats_constant


def test_a_gain_that_could_be_chance_gets_strong_damping():
    curve = curve_with_minimum_at(1.0, depth=0.02, scatter=10)
    assert curve.best > 1000
    assert not curve.fit_at(curve.best).beats_constant


def test_damping_follows_a_trend_with_period_but_not_scatter():
    periods_s = np.geomspace(10, 100, 21)
    trend = periods_s / 30
    curves = [curve_with_minimum_at(best) for best in trend * np.resize([2, 0.5], 21)]
    dampings = np.array(smooth_dampings(periods_s, curves))
    assert np.abs(np.diff(np.log(dampings))).max() < np.log(1.3)
    assert dampings[3:-3] == pytest.approx(trend[3:-3], rel=0.15)


def test_a_stated_damping_stays_and_draws_its_neighbour():
    near, stated = smooth_dampings(np.array([49.0, 50.0]), [curve_with_minimum_at(1.0), 2.345])
    assert stated == 2.345 and 2 < near <= 2.4


def test_eliminating_the_cells_that_no_path_touches_changes_nothing_where_paths_pass():
    basis, random = CellBasis(15), np.random.default_rng(0)
    rows = basis.rows(
        Arcs.between(unit_vectors(*random.uniform(0, 70, (2, 50))), unit_vectors([5.0] * 50, 5))
    ).toarray()
    penalty, right = sparse.vstack([basis.roughness(), basis.norm()], format="csr"), rows.T @ random.standard_normal(50)
    whole = np.linalg.solve(rows.T @ rows + (penalty.T @ penalty).toarray(), right)

    is_sampled = rows.any(axis=0)
    normal = np.triu(rows[:, is_sampled].T @ rows[:, is_sampled])
    reduced = solve_on_sampled(normal, penalty_on_sampled(penalty, is_sampled), right, is_sampled)
    assert is_sampled.mean() < 0.2
    assert reduced[is_sampled] == pytest.approx(whole[is_sampled], rel=1e-9)
