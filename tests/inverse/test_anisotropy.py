"""The 2ψ terms against a field that knows nothing of north: t·Mt for the direction t of travel and a fixed matrix M."""

import numpy as np
import pytest
from geometry import random_arcs, random_points

from qstore.earth.region import Region
from qstore.earth.sphere import Arcs, azimuth_deg, sphere_vectors
from qstore.inverse.anisotropy.cells import AzimuthalCells
from qstore.inverse.held_out.damping import damping_curve, refined

TENSOR = np.array([[1.0, 0.4, -0.3], [0.4, -0.6, 0.2], [-0.3, 0.2, -0.4]])


def terms_of_tensor(points):
    """The cos 2ψ and sin 2ψ terms of t·Mt. It is far from nil at the poles, where both terms go round and round."""
    east = np.cross([0, 0, 1], points)
    east /= np.linalg.norm(east, axis=-1, keepdims=True)
    north = np.cross(points, east)

    def form(left, right):
        return np.sum(left @ TENSOR * right, axis=-1)

    return (form(north, north) - form(east, east)) / 2, form(north, east)


def averages_point_by_point(arcs, terms_at, steps=1500):
    fractions = (np.arange(steps) + 0.5) / steps
    points = arcs.points(fractions)
    psi_rad = np.radians(azimuth_deg(points, arcs.points(fractions + 1e-6)))
    cos, sin = terms_at(points)
    return np.mean(cos * np.cos(2 * psi_rad) + sin * np.sin(2 * psi_rad), axis=1)


def coefficients_of_tensor(cells):
    return np.concatenate(terms_of_tensor(cells.cells.centres()))


@pytest.mark.parametrize("orbit", [1, 2, 3])
def test_rows_average_the_terms_at_the_local_azimuth_in_either_direction(orbit):
    cells, arcs = AzimuthalCells(3), random_arcs(60, orbit=orbit)
    expected = averages_point_by_point(arcs, terms_of_tensor)
    assert cells.rows(arcs) @ coefficients_of_tensor(cells) == pytest.approx(
        expected, abs=0.01 * np.std(expected) + 0.005
    )

    back = Arcs.between(arcs.points(1.0)[:, 0], arcs.start, np.full(len(arcs), orbit))
    assert abs(cells.rows(back) - cells.rows(arcs)).max() < 1e-9


def test_each_cell_has_its_own_share_of_the_integral_across_the_date_line():
    cells = AzimuthalCells(1, Region(170, 190, -10, 10))
    random = np.random.default_rng(1)
    start, end = sphere_vectors(random.uniform(-12, 12, (2, 30)), random.uniform(168, 192, (2, 30)))
    arcs, rough = Arcs.between(start, end, np.ones(30)), random.standard_normal((2, cells.cells.size))

    def terms_at(points):
        return (cells.cells.evaluate(points.reshape(-1, 3)) @ rough.T).T.reshape(2, *points.shape[:2])

    assert cells.rows(arcs) @ rough.ravel() == pytest.approx(averages_point_by_point(arcs, terms_at, 4000), abs=0.005)


@pytest.mark.parametrize("pole_deg", [90, -90])
def test_a_pole_is_like_any_other_place_for_paths_and_for_sampling(pole_deg):
    cells, random = AzimuthalCells(6), np.random.default_rng(2)
    coefficients = coefficients_of_tensor(cells)
    start, end = sphere_vectors(np.sign(pole_deg) * random.uniform(82, 89.9, (2, 40)), random.uniform(0, 360, (2, 40)))

    arcs = Arcs.between(start, end, np.ones(40))
    assert cells.rows(arcs) @ coefficients == pytest.approx(averages_point_by_point(arcs, terms_of_tensor), abs=0.03)
    sampled = np.array([matrix @ coefficients for matrix in cells.sampling_matrices(start)])
    assert sampled == pytest.approx(np.array(terms_of_tensor(start)), abs=0.03)


def test_roughness_is_that_of_a_spin_two_harmonic_and_does_not_pile_up_at_the_poles():
    # The field is of degree l = 2 and spin s = 2, for which ∫|∇z|² = (l(l+1) − s²) ∫|z|².
    cells = AzimuthalCells(4)
    coefficients = coefficients_of_tensor(cells)
    mean_square = np.sum((cells.norm() @ coefficients) ** 2)
    assert mean_square == pytest.approx(np.mean(np.sum(np.square(terms_of_tensor(random_points(20000))), 0)), rel=0.02)
    assert np.sum((cells.roughness() @ coefficients) ** 2) == pytest.approx(2 * 4 * np.pi * mean_square, rel=0.02)


@pytest.mark.parametrize(
    ("azimuths_deg", "worth"), [([0, 60, 120], 3), ([10, 55, 100, 145], 4), ([20, 110], 0), ([30, 30, 210], 0)]
)
def test_paths_in_fewer_than_three_directions_give_no_azimuthal_coverage(azimuths_deg, worth):
    cells, azimuth_rad = AzimuthalCells(2, Region(-1, 1, -1, 1)), np.radians(azimuths_deg)
    start, end = (sphere_vectors(sign * np.cos(azimuth_rad), sign * np.sin(azimuth_rad)) for sign in (-1, 1))
    arcs = Arcs.between(start, end, np.ones(len(start)))
    counts = np.tile([1.0, 10.0], (len(arcs), 1))
    assert cells.azimuthal_coverage(arcs, counts) == pytest.approx(np.array([[worth, 10 * worth]]), abs=0.02)


def test_half_steps_find_the_minimum_of_a_lopsided_misfit():
    without_terms = np.array([1.0, 2.0])

    def misfit_per_group(damping):
        return without_terms * (0.9 + 0.01 / damping**2 + 0.002 * np.log(damping))  # least at √10

    curve = damping_curve(misfit_per_group, without_terms, near=2)
    assert curve.best > 4
    assert refined(curve, misfit_per_group, without_terms).best == pytest.approx(np.sqrt(10), rel=0.1)
