import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import jv

from qstore.earth.modes.solver import solve_mode
from qstore.earth.prem import prem
from qstore.earth.radial import RadialModel
from qstore.errors import InputError, SolverError

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "modes.py"))
WAVES, read_table, kernel_differences = BENCHMARK["WAVES"], BENCHMARK["read_table"], BENCHMARK["kernel_differences"]
BRANCHES = [(wave, mode) for wave in WAVES.values() for mode in (0, 1)]


def uniform_sphere(density=3.0, vp=8.0, vs=4.5):
    rows = np.array([[depth, density, vp, vp, vs, vs, 1, 200, 0] for depth in (0, 6371)])
    return RadialModel.from_rows("uniform", rows, reference_period_s=None)


@pytest.mark.parametrize("ocean", [True, False])
@pytest.mark.parametrize("kind", WAVES)
@pytest.mark.parametrize("mode", [0, 1, 2])
def test_prem_agrees_with_mineos(real_data, ocean, kind, mode):
    table = read_table(real_data / "modes" / ("prem_ocean_modes.csv" if ocean else "prem_noocean_modes.csv"))
    longest_s = 150 if mode else 400
    branch = table[(table["type"] == kind) & (table["n"] == mode) & (table["period_s"] < longest_s)]
    for period_s in np.geomspace(35, longest_s, 4):
        row = branch[np.abs(branch["period_s"] - period_s).argmin()]
        solved = solve_mode(prem(ocean), WAVES[kind], row["period_s"], mode)
        assert solved.phase_velocity_km_s == pytest.approx(row["c_km_s"], rel=5e-5)
        assert solved.q_temporal == pytest.approx(row["Q"], rel=1e-3)
        with_dispersion = row["U_km_s"] / (1 - 1 / (np.pi * row["Q"]))
        assert solved.group_velocity_km_s == pytest.approx(with_dispersion, rel=3e-4)


@pytest.mark.parametrize(("kind", "mode", "order"), [("S", 0, 30), ("S", 0, 160), ("S", 1, 65), ("T", 0, 80)])
def test_kernels_agree_with_those_of_mineos_eigenfunctions(real_data, kind, mode, order):
    table = read_table(real_data / "modes" / "prem_ocean_Q_kernels.csv")
    for difference, total in kernel_differences(table, kind, mode, order):
        assert difference <= 0.005 * total


@pytest.mark.parametrize("mode", [0, 1, 2])
def test_love_modes_of_a_uniform_sphere_are_roots_of_the_bessel_equation(mode):
    solved = solve_mode(uniform_sphere(), "love", 200, mode)
    x = 2 * np.pi / 200 * 6371 / 4.5

    def traction(order):
        return (order - 1) * jv(order + 0.5, x) - x * jv(order + 1.5, x)

    orders = np.arange(x + 5, 5, -0.25)
    crossing = np.flatnonzero(np.diff(np.sign(traction(orders))))[mode]
    assert solved.angular_order == pytest.approx(brentq(traction, *orders[crossing : crossing + 2]), rel=1e-6)
    assert solved.q_temporal == pytest.approx(200)


def test_short_rayleigh_waves_on_a_poisson_solid_travel_at_the_half_space_speed():
    earth = uniform_sphere(density=0.5, vp=4 * 3**0.5, vs=4.0)
    at_10_s, at_20_s = (solve_mode(earth, "rayleigh", period_s).phase_velocity_km_s for period_s in (10, 20))
    without_curvature = 2 * at_10_s - at_20_s
    assert without_curvature == pytest.approx(4 * np.sqrt(2 - 2 / 3**0.5), rel=2e-5)


@pytest.mark.parametrize(("wave", "mode"), BRANCHES)
def test_group_velocity_is_the_slope_of_the_dispersion_curve(wave, mode):
    shorter, middle, longer = (solve_mode(prem(), wave, period_s, mode) for period_s in (199, 200, 201))
    slope = 6371 * 2 * np.pi * (1 / 199 - 1 / 201) / (shorter.angular_order - longer.angular_order)
    assert middle.group_velocity_km_s == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize(("wave", "mode"), BRANCHES)
def test_vs_kernel_predicts_the_effect_of_a_faster_layer(wave, mode):
    earth = replace(prem(), reference_period_s=None)
    factor = np.ones(len(earth.depth_km))
    factor[earth.layers[4]] = 1.0002
    faster = replace(earth, vsv_km_s=factor * earth.vsv_km_s, vsh_km_s=factor * earth.vsh_km_s)
    before, after = solve_mode(earth, wave, 80, mode), solve_mode(faster, wave, 80, mode)
    kernels = before.kernels
    predicted = 0.0002 * kernels.weight_km @ (kernels.vs * (kernels.depth_km > 80) * (kernels.depth_km < 220))
    assert after.phase_velocity_km_s / before.phase_velocity_km_s - 1 == pytest.approx(predicted, rel=2e-3)


@pytest.mark.parametrize(("wave", "mode"), BRANCHES)
def test_q_kernels_predict_the_physical_dispersion(wave, mode):
    """Moving the reference period by a factor e changes ω by 1/πQ. The match is not exact in anisotropic rock."""
    before, after = (solve_mode(replace(prem(), reference_period_s=t), wave, 100, mode) for t in (100, 100 * np.e))
    kernels, rock = before.kernels, prem().at(before.kernels.depth_km)
    inverse_q = kernels.weight_km @ (kernels.q_mu * rock.inverse_q_mu + kernels.q_kappa * rock.inverse_q_kappa)
    assert inverse_q == pytest.approx(1 / before.q_temporal)
    assert after.phase_velocity_km_s / before.phase_velocity_km_s - 1 == pytest.approx(
        1 / (np.pi * before.q_spatial), rel=0.04
    )


def test_eigenfunctions_are_normalised_and_free_of_shear_traction_at_the_sea_floor():
    solved = solve_mode(prem(), "rayleigh", 20)
    shape = solved.eigenfunctions
    mass_kg = 1e12 * prem().at(shape.depth_km).density_g_cm3 * (6371 - shape.depth_km) ** 2 * shape.weight_km
    assert mass_kg @ (shape.vertical**2 + shape.horizontal**2) == pytest.approx(1)
    u, v, dv = (shape.interpolate(part, 3.0) for part in (shape.vertical, shape.horizontal, shape.horizontal_slope))
    assert u > 0
    assert dv * 6368 / (v - (solved.angular_order + 0.5) * u) == pytest.approx(1, rel=1e-3)


def test_split_kernels_integrate_a_layer_that_ends_inside_a_cell():
    kernels = solve_mode(prem(), "rayleigh", 50).kernels
    split = kernels.split_at([41.3, -5, 9000])
    depth_km = np.arange(0.0005, 41.3, 0.001)
    expected = 0.001 * kernels.interpolate(kernels.q_mu, depth_km).sum()
    assert split.weight_km @ (split.q_mu * (split.depth_km < 41.3)) == pytest.approx(expected, rel=1e-7)


def test_overtone_keeps_to_the_mantle_across_the_core_boundary_wave():
    for period_s in (160, 175, 200, 220):
        kernels = solve_mode(prem(), "rayleigh", period_s, 2).kernels
        assert kernels.weight_km @ (kernels.q_mu * (kernels.depth_km < 2000)) > 0.8


def test_a_layer_one_metre_thick_changes_nothing():
    rows = np.array([[depth, 3, 8, 8, 4.5, 4.5, 1, 200, 0] for depth in (0, 0.001, 0.001, 6371)])
    layered = RadialModel.from_rows("layered", rows, reference_period_s=None)
    plain, split = (solve_mode(earth, "rayleigh", 300) for earth in (uniform_sphere(), layered))
    assert split.phase_velocity_km_s == pytest.approx(plain.phase_velocity_km_s, rel=1e-6)


def test_cached_mode_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        solve_mode(prem(), "love", 200).kernels.q_mu[0] = 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("lg", 50), "rayleigh or love"),
        (("love", 2), "from 10 to 500 s"),
        (("love", np.nan), "nan"),
        (("love", 50, -1), "mode is -1"),
    ],
)
def test_request_outside_the_range_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        solve_mode(prem(), *arguments)


def test_overtone_beyond_its_cut_off_is_refused():
    with pytest.raises(SolverError, match="no love mode 4"):
        solve_mode(prem(), "love", 400, 4)


def test_q_too_low_for_the_dispersion_law_is_refused():
    with pytest.raises(SolverError, match="Q values near zero"):
        solve_mode(replace(uniform_sphere(), q_mu=(1, 1), reference_period_s=1), "love", 100)
