import numpy as np
import pytest
from geometry import random_arcs
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

from qstore.inverse.cell_basis import CellBasis
from qstore.inverse.design import Design
from qstore.inverse.harmonic_basis import HarmonicBasis
from qstore.inverse.positivity import bounded
from qstore.inverse.positivity.bounded import keep_above
from qstore.inverse.positivity.floor import FLOOR_SHARE, Floor
from qstore.inverse.rows import PathRows
from qstore.inverse.solvers import Cholesky, Lsqr, Regulariser
from qstore.inverse.spline_basis import SplineBasis

BASES = {"cells": CellBasis(20), "splines": SplineBasis(25), "harmonics": HarmonicBasis(7)}


def noisy_problem(basis):
    """Noise that drives a lightly damped anomaly to several times a reference of 1."""
    random = np.random.default_rng(0)
    design = Design(PathRows(basis, random_arcs(300)), np.arange(300), random.uniform(0.5, 2, 300))
    penalty = sparse.vstack([0.1 * basis.roughness(), 0.1 * basis.norm()], format="csr")
    return design, Regulariser(penalty), 2 * random.standard_normal(300)


def kept_above(solver, data, reference=1.0):
    return keep_above(solver, data, solver.solve(data), Floor.under_map(solver.design.rows.basis, reference))


def test_the_solution_is_that_of_bounded_least_squares(monkeypatch):
    monkeypatch.setattr(bounded, "SLACK", 1e-6)
    design, regulariser, data = noisy_problem(BASES["cells"])
    matrix = np.vstack(
        [np.column_stack([design.forward(c) for c in np.eye(design.size)]), regulariser.penalty.toarray()]
    )
    right = np.pad(data, (0, len(matrix) - len(data)))
    expected = optimize.lsq_linear(matrix, right, (FLOOR_SHARE - 1, np.inf), method="bvls")
    assert np.count_nonzero(expected.active_mask) > 10
    found = kept_above(Cholesky(design, regulariser, design.normal()), data)
    assert np.allclose(found.coefficients, expected.x, atol=1e-5)


@pytest.mark.parametrize("prior", [False, True], ids=["damped", "prior"])
@pytest.mark.parametrize("kind", BASES)
def test_both_solvers_find_one_map_that_is_above_the_floor_everywhere_and_linear_in_the_data(kind, prior):
    basis = BASES[kind]
    design, regulariser, data = noisy_problem(basis)
    for_lsqr = regulariser
    if prior:
        regulariser = for_lsqr = Regulariser.of_prior(3 * basis.gaussian_factor(25))
        if regulariser.factor.ndim == 2:
            for_lsqr = Regulariser.of_prior(aslinearoperator(regulariser.factor))
    direct = kept_above(Cholesky(design, regulariser, design.normal()), data)
    iterated = kept_above(Lsqr(design, for_lsqr, 1e-11, 5000), data)
    assert direct.binds
    assert np.allclose(direct.coefficients, iterated.coefficients, atol=1e-6)

    values = 1 + basis.on_grid(direct.coefficients[None], np.linspace(-90, 90, 181), np.arange(0.3, 360))
    assert values.min() > FLOOR_SHARE - 1e-3

    linear = Cholesky(design, direct.regulariser, design.normal())
    assert np.allclose(linear.solve(data), direct.coefficients, atol=1e-9)
    functional = np.eye(basis.size)[3]
    for solver in (linear, Lsqr(design, iterated.regulariser, 1e-11, 5000)):
        assert solver.influence(functional) @ data == pytest.approx(direct.coefficients[3], abs=1e-6)


@pytest.mark.parametrize("kind", BASES)
def test_a_solution_above_the_floor_is_left_alone(kind):
    design, regulariser, data = noisy_problem(BASES[kind])
    solver = Cholesky(design, regulariser, design.normal())
    found = kept_above(solver, data, reference=100.0)
    assert not found.binds
    assert np.array_equal(found.coefficients, solver.solve(data))
