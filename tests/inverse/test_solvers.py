import numpy as np
import pytest
from geometry import random_arcs
from scipy import sparse

from qstore.errors import SolverError
from qstore.inverse import rows as rows_module
from qstore.inverse.cell_basis import CellBasis
from qstore.inverse.design import Design
from qstore.inverse.harmonic_basis import HarmonicBasis
from qstore.inverse.normal_equations import NormalEquations
from qstore.inverse.rows import PathRows
from qstore.inverse.solvers import Cholesky, Lsqr, Regulariser, choose_solver
from qstore.inverse.terms import Terms

BASES = [CellBasis(20), HarmonicBasis(7)]


def dense(matrix):
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


@pytest.fixture(params=BASES, ids=["cells", "harmonics"])
def problem(request):
    """Two groups of sources and receivers that share no path, repeated paths, and uneven weights."""
    random, basis, arcs = np.random.default_rng(0), request.param, random_arcs(300)
    arc, group = random.integers(300, size=400), random.integers(2, size=400)
    source, receiver = random.integers(8, size=400) + 10 * group, random.integers(5, size=400) + 10 * group
    weight, scale = random.uniform(0.5, 2, (2, 400))
    design = Design(PathRows(basis, arcs), arc, weight * scale, Terms(source, receiver, weight))
    terms = [weight[:, None] * (keys[:, None] == np.unique(keys)) for keys in (source, receiver)]
    joint = np.hstack([(weight * scale)[:, None] * dense(basis.rows(arcs))[arc], *terms])
    penalty = sparse.vstack([0.3 * basis.roughness(), 0.1 * basis.norm()], format="csr")
    stacked = np.vstack([joint, np.pad(penalty.toarray(), ((0, 0), (0, 26)))])
    return design, Regulariser(penalty), random.standard_normal(400), np.linalg.pinv(stacked, rtol=1e-10)


def solvers(design, regulariser):
    return Cholesky(design, regulariser, design.normal()), Lsqr(design, regulariser, 1e-11, 2000)


def test_both_solvers_give_the_joint_solution_with_terms(problem):
    design, regulariser, data, inverse = problem
    for solver in solvers(design, regulariser):
        assert np.allclose(solver.solve(data), inverse[: design.size, :400] @ data, atol=1e-7)


def test_receiver_terms_sum_to_zero_in_each_group(problem):
    design, _, data, _ = problem
    assert np.allclose(design.terms.fit(data)[1].reshape(2, 5).sum(axis=1), 0, atol=1e-12)


def test_influence_is_a_row_of_the_inverse_operator(problem):
    design, regulariser, _, inverse = problem
    for solver in solvers(design, regulariser):
        assert np.allclose(solver.influence(np.eye(design.size)[5]), inverse[5, :400], atol=1e-7)


def test_posterior_variance_is_exact_from_cholesky_and_sampled_by_lsqr(problem):
    design, regulariser, _, inverse = problem
    direct, iterative = solvers(design, regulariser)
    expected = (inverse @ inverse.T)[: design.size, : design.size]
    assert np.allclose(direct.covariance(), expected)
    assert np.allclose(direct.variances(), expected.diagonal())
    random = np.random.default_rng(0)
    assert np.mean([iterative.error_sample(random) ** 2 / expected.diagonal() for _ in range(30)]) == pytest.approx(
        1, abs=0.15
    )


def test_running_out_of_iterations_is_an_error(problem):
    design, regulariser, data, _ = problem
    with pytest.raises(SolverError, match="did not converge in 3 iterations"):
        Lsqr(design, regulariser, 1e-10, 3).solve(data)


def test_an_undetermined_problem_is_an_error():
    design = Design(PathRows(CellBasis(20), random_arcs(5)), np.arange(5), np.ones(5))
    with pytest.raises(SolverError, match="do not determine"):
        Cholesky(design, Regulariser(0 * design.rows.basis.norm()), design.normal())


def test_cholesky_on_too_many_unknowns_is_refused():
    assert choose_solver("auto", 50_000, dense=False) == "lsqr"
    with pytest.raises(SolverError, match="lsqr"):
        choose_solver("cholesky", 50_000, dense=False)


def test_rows_that_are_not_kept_in_memory_give_the_same_products(monkeypatch):
    basis, arcs, random = HarmonicBasis(10), random_arcs(700), np.random.default_rng(0)
    matrix, weights, field = basis.rows(arcs), random.standard_normal(700), random.standard_normal(121)
    monkeypatch.setattr(rows_module, "KEPT_BYTES", 1)
    monkeypatch.setattr(rows_module, "BLOCK_BYTES", 1)
    rows, gram = PathRows(basis, arcs), np.zeros((121, 121))
    rows.add_gram(weights, gram)
    assert np.allclose(gram, np.triu(matrix.T @ (weights[:, None] * matrix)))
    assert np.allclose(rows.forward(field), matrix @ field)
    assert np.allclose(rows.for_iterating().forward(field), matrix @ field, atol=2e-3)
    assert rows.for_iterating().adjoint(weights) @ field == pytest.approx(weights @ rows.for_iterating().forward(field))


class MemoryCache:
    def __init__(self, tables=None):
        self.old, self.new = tables or {}, {}

    def load(self, name, row=None):
        return self.old.get((name, row))

    def save(self, name, table):
        self.new[name, None] = table.copy()

    def save_row(self, name, row, rows, values):
        self.new[name, row] = values.copy()


def next_grams(basis, arcs, weights, tables):
    cache = MemoryCache(tables)
    normal_equations = NormalEquations(cache)
    grams = list(normal_equations.grams("map", PathRows(basis, arcs), weights, np.array([50.0, 100.0])))
    matrix = dense(basis.rows(arcs))
    error = max(
        abs(gram - np.triu(matrix.T @ (w[:, None] * matrix))).max() for gram, w in zip(grams, weights.T, strict=True)
    )
    return normal_equations, cache.new, error / abs(grams[0]).max()


@pytest.mark.parametrize("basis", BASES, ids=["cells", "harmonics"])
def test_rounding_does_not_build_up_over_many_updates(basis):
    random, arcs, tables, reused = np.random.default_rng(0), random_arcs(2300), None, 0
    weights = random.uniform(0, 2, (2300, 2))
    for start in range(0, 2000, 10):  # the rows are replaced entirely, several times over
        window = slice(start, start + 300)
        normal_equations, tables, error = next_grams(basis, arcs[window], weights[window], tables)
        reused += normal_equations.reused
        assert error < 1e-12
    assert reused > 380
    assert normal_equations.rows_changed == 2 * 20


def test_a_damaged_matrix_is_noticed_and_built_again():
    arcs, weights = random_arcs(300), np.ones((300, 2))
    tables = next_grams(BASES[1], arcs, weights, None)[1]
    tables["map_grams", 1][77] += 1e-7
    normal_equations, _, error = next_grams(BASES[1], arcs, weights, tables)
    assert (normal_equations.reused, normal_equations.built) == (1, 1)
    assert error < 1e-14
