"""Two solvers, Cholesky and LSQR, for the same regularised least-squares problem:

    minimise |AFz − b|² + |Dz|²,   and return the coefficients c = Fz.

A is the design matrix, and b holds the weighted data. Damping is a sparse penalty D, with F the identity. A Gaussian
prior is a square root F of its covariance, with D the identity. A solution that is kept above a floor has the further
term |Ec|², which damps it only where the floor binds.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import LinearOperator, lsqr

from qstore.arrays import Floats
from qstore.errors import SolverError
from qstore.inverse import symmetric
from qstore.parallel.threads import stop_if_abandoned

MAX_CHOLESKY_UNKNOWNS = 20_000
"""Cholesky is refused above this, at which one matrix takes 3.2 GB."""
AUTO_CHOLESKY_UNKNOWNS = {"dense": 2_600, "sparse": 6_000, "anisotropic": 9_000}
"""The automatic choice is Cholesky up to this many unknowns, for dense rows and for sparse ones, and LSQR above.

The usual 2ψ terms add half as many unknowns again, and do not change the choice.
"""
SMALLEST_PIVOT_RATIO = 1e-13
"""A squared pivot that is not above this fraction of its diagonal entry is only rounding: the matrix is singular."""
DRAW_TOLERANCE = 3e-4
LSQR_FAILURES = (3, 6, 7)
"""These are SciPy's reasons for stopping short: a condition number that is too large (3, 6), or too many steps (7)."""


class ForwardOperator(Protocol):
    """The design matrix A, of shape (data, coefficients), as its products with vectors.

    When `iterating`, the products may be faster approximations, but must stay each other's transpose.
    """

    @property
    def size(self) -> int:
        """The number of coefficients."""

    def forward(self, coefficients: Floats, iterating: bool = False) -> Floats:
        """Return Ac, the weighted data that the coefficients predict."""

    def adjoint(self, weighted: Floats, iterating: bool = False) -> Floats:
        """Return Aᵀb for weighted data b."""

    def project(self, weighted: Floats) -> Floats:
        """Return weighted data less whatever was projected out of A, such as source and receiver terms."""

    def diagonal(self) -> Floats | None:
        """Return an estimate of the diagonal of AᵀA, or None if there is no cheap one."""


@dataclass(frozen=True)
class Regulariser:
    """The penalty D and the factor F in |AFz − b|² + |Dz|², where the coefficients are c = Fz."""

    penalty: sparse.csr_array
    factor: Floats | None = None  # None stands for the identity, and a vector for a diagonal matrix
    local: Floats | sparse.csr_array | None = None  # E of a further term |Ec|², from `positivity.keep_above`

    @classmethod
    def of_prior(cls, factor: Floats) -> "Regulariser":
        """Return the regulariser of a prior whose covariance is FFᵀ."""
        return cls(sparse.eye_array(factor.shape[-1], format="csr"), factor)

    def expand(self, z: Floats) -> Floats:
        """Return Fz, for a vector or for each column of a matrix."""
        if self.factor is None:
            return z
        if self.factor.ndim == 1:
            return (self.factor * z.T).T
        return self.factor @ z

    def reduce(self, c: Floats) -> Floats:
        """Return Fᵀc, for a vector or for each column of a matrix."""
        if self.factor is None or self.factor.ndim == 1:
            return self.expand(c)  # F is then its own transpose
        return self.factor.T @ c


def choose_solver(wanted: str, unknowns: int, dense: bool, *, anisotropic: bool = False) -> str:
    """Return "cholesky" or "lsqr": the one that is wanted or, for "auto", the one that suits the problem's size.

    `dense` says whether the rows of the design matrix are dense.
    """
    if wanted == "auto":
        most_for_cholesky = AUTO_CHOLESKY_UNKNOWNS["dense" if dense else "anisotropic" if anisotropic else "sparse"]
        return "cholesky" if unknowns <= most_for_cholesky else "lsqr"
    if wanted == "cholesky" and unknowns > MAX_CHOLESKY_UNKNOWNS:
        raise SolverError(
            f"Cholesky on {unknowns:,} unknowns needs {8e-9 * unknowns**2:,.0f} GB a matrix, and its limit is "
            f'{MAX_CHOLESKY_UNKNOWNS:,}. Set inversion.solver = "lsqr".'
        )
    return wanted


class Cholesky:
    """The direct solver. It factorises H = FᵀAᵀAF + DᵀD once, after which c = F H⁻¹ FᵀAᵀb is cheap for any data.

    `normal` is the upper triangle of AᵀA, and is overwritten.
    """

    def __init__(self, design: ForwardOperator, regulariser: Regulariser, normal: Floats) -> None:
        self.design = design
        self.regulariser = regulariser

        # Form the upper triangle of H. To BLAS, which is column-major, that is the lower triangle of the transpose.
        hessian = np.ascontiguousarray(normal)
        if isinstance(regulariser.local, np.ndarray):
            symmetric.add_square(hessian, regulariser.local)
        elif regulariser.local is not None:
            _add_sparse_square(hessian, regulariser.local)
        factor = regulariser.factor
        if factor is not None and factor.ndim == 1:
            symmetric.rescale(hessian, factor)
        elif factor is not None:
            hessian = np.ascontiguousarray(factor.T @ blas.dsymm(1.0, hessian.T, factor, lower=1))
        _add_sparse_square(hessian, regulariser.penalty)

        # Replace it in place by the triangular U of H = UᵀU.
        diagonal = hessian.diagonal().copy()
        positive_definite = symmetric.factorise(hessian)
        self._upper = hessian
        if not positive_definite or not (self._upper.diagonal() ** 2 > SMALLEST_PIVOT_RATIO * diagonal).all():
            raise SolverError("the data do not determine every unknown. Set a larger inversion.damping.")

    def solve(self, weighted: Floats) -> Floats:
        """Return the coefficients that best fit the weighted data b."""
        return self.solve_normal(self.design.adjoint(weighted))

    def solve_draws(self, weighted: Floats) -> Floats:
        """Return the coefficients for each column of weighted data, from shape (data, draws) to (size, draws)."""
        return self.solve(weighted)

    def solve_normal(self, right: Floats) -> Floats:
        """Return the coefficients, given the right-hand side Aᵀb of the normal equations, or several as columns."""
        z, _ = lapack.dpotrs(self._upper.T, self.regulariser.reduce(right), lower=1)
        return self.regulariser.expand(z)

    def influence(self, functional: Floats) -> Floats:
        """Return the weight k of each datum in a linear functional f of the solution: f · c = k · b for any data b.

        With f the weights that sample a map at a point, this says which data made its value there.
        """
        return self.design.forward(self.solve_normal(functional))

    def variances(self) -> Floats:
        """Return the diagonal of `covariance`. The solver must not be used afterwards.

        Where there is no prior this costs half as much as the whole matrix, but overwrites the factorisation.
        """
        if self.regulariser.factor is not None:
            return self.covariance().diagonal()
        upper = self._upper
        del self._upper
        return symmetric.inverse_diagonal(upper)

    def covariance(self) -> Floats:
        """Return F H⁻¹ Fᵀ, the posterior covariance of the coefficients if the weighted data have unit variance."""
        factor = self.regulariser.factor
        if factor is not None and factor.ndim == 1:
            return symmetric.inverse(self._upper, factor)
        inverse = symmetric.inverse(self._upper, np.ones(len(self._upper)))
        return inverse if factor is None else factor @ inverse @ factor.T


def _add_sparse_square(upper: Floats, rows: sparse.csr_array) -> None:
    """Add RᵀR to the upper triangle of a matrix, where R is `rows`."""
    square = sparse.triu(rows.T @ rows, format="coo")
    upper[square.row, square.col] += square.data


class Lsqr:
    """The iterative solver, which needs only products with A and Aᵀ. Running out of iterations is an error.

    It solves the stacked system [AF; D; EF] z = [b; 0; 0] by least squares, for x = z / scale, where the scale balances
    the columns. `iterations` is the number that the last solve took.
    """

    def __init__(
        self, design: ForwardOperator, regulariser: Regulariser, tolerance: float, max_iterations: int
    ) -> None:
        self.design = design
        self.regulariser = regulariser
        self.iterations = 0
        self._tolerance = tolerance
        self._max_iterations = max_iterations
        self._data_count = len(design.forward(np.zeros(design.size), iterating=True))

    def solve(self, weighted: Floats) -> Floats:
        """Return the coefficients that best fit the weighted data b."""
        return self._coefficients_for(self._right_side(weighted), self._tolerance)

    def solve_draws(self, weighted: Floats) -> Floats:
        """Return the coefficients for each column of random weighted data, which need be found only roughly."""
        tolerance = max(self._tolerance, DRAW_TOLERANCE)
        return np.column_stack([self._coefficients_for(self._right_side(draw), tolerance) for draw in weighted.T])

    def with_local(self, local: Floats | sparse.csr_array) -> "Lsqr":
        """Return a solver of the same problem with the term |Ec|², where E is `local`."""
        return Lsqr(self.design, replace(self.regulariser, local=local), self._tolerance, self._max_iterations)

    def unknowns_towards(self, weighted: Floats, target: Floats, start: Floats | None) -> Floats:
        """Return the unknowns z when the local term is |Ec − target|², iterating from a guess at them if there is one.

        The tolerance is tighter than usual, since what is wanted of the result is the small difference Ec − target.
        """
        right = self._right_side(weighted)
        right[len(right) - len(target) :] = target
        guess = None if start is None else start / self._column_scale
        return self._column_scale * self._iterate(self._stacked_operator, right, self._tolerance / 100, guess)

    def influence(self, functional: Floats) -> Floats:
        """Return the weight k of each datum in a linear functional f of the solution: f · c = k · b for any data b.

        k is the data's part of the shortest solution of the transposed system.
        """
        right = self._column_scale * self.regulariser.reduce(functional)
        return self._iterate(self._stacked_operator.T, right, self._tolerance / 100)[: self._data_count]

    def error_sample(self, random: np.random.Generator) -> Floats:
        """Return coefficients drawn from the posterior distribution, less its mean.

        They are the solution for pure noise of unit variance in both the data and the penalty. A random sample need
        not be exact, so the tolerance is loose.
        """
        noise = random.standard_normal(self._stacked_operator.shape[0])
        return self._coefficients_for(noise, max(self._tolerance, 1e-3))

    def _right_side(self, weighted: Floats) -> Floats:
        """Return weighted data followed by a zero for every other row of the stacked system."""
        return np.pad(self.design.project(weighted), (0, self._stacked_operator.shape[0] - self._data_count))

    def _coefficients_for(self, right: Floats, tolerance: float) -> Floats:
        """Return c = Fz for the z that best fits a right-hand side of the stacked system."""
        x = self._iterate(self._stacked_operator, right, tolerance)
        return self.regulariser.expand(self._column_scale * x)

    @cached_property
    def _column_scale(self) -> Floats:
        """The factor that gives each column about unit length, so that LSQR converges sooner.

        It is 1 if the lengths are not known, and under a prior, which has already balanced the columns.
        """
        penalty = self.regulariser.penalty
        data_diagonal = self.design.diagonal() if self.regulariser.factor is None else None
        if data_diagonal is None:
            return np.ones(penalty.shape[1])

        squared_lengths = data_diagonal + penalty.power(2).sum(axis=0)
        if self.regulariser.local is not None:
            squared_lengths = squared_lengths + (self.regulariser.local**2).sum(axis=0)
        return 1 / np.sqrt(np.where(squared_lengths > 0, squared_lengths, 1))

    @cached_property
    def _stacked_operator(self) -> LinearOperator:
        """The matrix [AF; D; EF] with its columns scaled."""
        # The two functions do not refer to self, so that no cycle keeps a solver's rows in memory.
        design = self.design
        regulariser = self.regulariser
        scale = self._column_scale
        data_count = self._data_count
        local = regulariser.local
        local_start = data_count + regulariser.penalty.shape[0]

        def forward(x: Floats) -> Floats:
            stop_if_abandoned()
            z = scale * x
            c = regulariser.expand(z)
            parts = [design.forward(c, iterating=True), regulariser.penalty @ z]
            return np.concatenate(parts if local is None else [*parts, local @ c])

        def adjoint(y: Floats) -> Floats:
            on_coefficients = design.adjoint(y[:data_count], iterating=True)
            if local is not None:
                on_coefficients = on_coefficients + y[local_start:] @ local
            from_penalty = y[data_count:local_start] @ regulariser.penalty
            return scale * (regulariser.reduce(on_coefficients) + from_penalty)

        row_count = local_start + (0 if local is None else local.shape[0])
        return LinearOperator((row_count, len(scale)), forward, adjoint, dtype=float)

    def _iterate(
        self, operator: LinearOperator, right: Floats, tolerance: float, guess: Floats | None = None
    ) -> Floats:
        """Return the shortest least-squares solution of operator · x = right."""
        solution, stop_reason, self.iterations = lsqr(
            operator, right, atol=tolerance, btol=tolerance, conlim=1e12, iter_lim=self._max_iterations, x0=guess
        )[:3]
        if stop_reason in LSQR_FAILURES:
            raise SolverError(
                f"LSQR did not converge in {self.iterations:,} iterations. Set a larger inversion.max_lsqr_iterations, "
                'more damping, or inversion.solver = "cholesky".'
            )
        return solution


@dataclass(frozen=True)
class SolverChoice:
    """Which solver to use, "cholesky" or "lsqr", and the relative tolerance and limit of iterations for LSQR."""

    name: str = "cholesky"
    tolerance: float = 1e-8
    max_iterations: int = 5000

    @property
    def direct(self) -> bool:
        """Whether the solver needs the normal matrix AᵀA."""
        return self.name == "cholesky"

    def make(self, design: ForwardOperator, regulariser: Regulariser, normal: Floats | None) -> Cholesky | Lsqr:
        """Return a Cholesky solver if a normal matrix is given, which it overwrites, and otherwise an LSQR solver."""
        if normal is None:
            return Lsqr(design, regulariser, self.tolerance, self.max_iterations)
        return Cholesky(design, regulariser, normal)
