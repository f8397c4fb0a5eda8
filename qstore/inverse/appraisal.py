"""The uncertainty and resolution of a solution, on a grid: exact from Cholesky, and from random samples for LSQR.

Maps and 3-D models share all of this, since a map is a 3-D model with a single radial spline at a single depth.
"""

from dataclasses import dataclass

import numpy as np

from qstore.arrays import Floats
from qstore.inverse.basis import Basis
from qstore.inverse.cell_basis import CellBasis
from qstore.inverse.harmonic_basis import HarmonicBasis
from qstore.inverse.solvers import Cholesky, Lsqr


@dataclass(frozen=True)
class OutputGrid:
    """The nodes at which a solution is shown. Its coefficients run over the basis within each radial spline."""

    basis: Basis
    lat_deg: Floats
    lon_deg: Floats
    splines_at_depths: Floats | None = None  # shape (depths, splines); None for a map

    @property
    def is_map(self) -> bool:
        return self.splines_at_depths is None

    @property
    def spline_count(self) -> int:
        return 1 if self.splines_at_depths is None else self.splines_at_depths.shape[1]

    def maps(self, coefficients: Floats) -> Floats:
        """Return the map of each set of coefficients of the basis, with shape (sets, lat, lon)."""
        return self.basis.on_grid(coefficients.reshape(-1, self.basis.size), self.lat_deg, self.lon_deg)

    def in_depth(self, spline_maps: Floats) -> Floats:
        """Combine a map for each radial spline into one for each depth. A lone map keeps its shape (1, lat, lon)."""
        if self.splines_at_depths is None:
            return spline_maps
        return np.tensordot(self.splines_at_depths, spline_maps, 1)

    def variance(self, covariance: Floats) -> Floats:
        """Return bᵀCb for the values b of the basis at each node, with shape (lat, lon)."""
        return self.basis.variance_on_grid(covariance, self.lat_deg, self.lon_deg)


def posterior_std(solver: Cholesky | Lsqr, grid: OutputGrid, samples: int) -> Floats:
    """Return the solution's standard deviation for weighted data of unit variance, with shape (depths, lat, lon).

    From LSQR it is that of some random samples, good to 1 / √(2 samples), and NaN if there are none. A map of cells
    has the variance of each cell, read between their centres as the map is. That uses a Cholesky solver up, so ask
    this of a solver last.
    """
    cell_by_cell = grid.is_map and isinstance(grid.basis.isotropic, CellBasis)
    if isinstance(solver, Cholesky):
        variance = grid.maps(solver.variances()) if cell_by_cell else _exact_variance(solver, grid)
    else:
        variance = _sampled_variance(solver, grid, samples, cell_by_cell)
    return np.sqrt(np.maximum(variance, 0))


def _exact_variance(solver: Cholesky, grid: OutputGrid) -> Floats:
    if grid.splines_at_depths is None:
        return grid.variance(solver.covariance())[None]

    covariance = solver.covariance().reshape((grid.spline_count, grid.basis.size) * 2)
    at_depths = (
        np.einsum("k,kiml,m->il", splines, covariance, splines, optimize=True) for splines in grid.splines_at_depths
    )
    return np.array([grid.variance(at_depth) for at_depth in at_depths])


def _sampled_variance(solver: Lsqr, grid: OutputGrid, samples: int, cell_by_cell: bool) -> Floats:
    random = np.random.default_rng(0)  # fixed, so that a version replays
    errors = np.array([solver.error_sample(random) for _ in range(samples)] or [np.full(solver.design.size, np.nan)])
    if cell_by_cell:
        return grid.maps(np.mean(errors**2, axis=0))
    if grid.is_map:
        return np.mean(grid.maps(errors) ** 2, axis=0, keepdims=True)

    # One sample at a time, since each fills the whole 3-D grid.
    sum_of_squares = np.zeros(())
    for error in errors:
        sum_of_squares = sum_of_squares + grid.in_depth(grid.maps(error)) ** 2
    return sum_of_squares / len(errors)


@dataclass(frozen=True)
class Resolution:
    """The diagonal of the resolution matrix R = (AᵀA + penalty)⁻¹ AᵀA.

    A cell or spline of a map has a place, and its entry of R is shown there. A harmonic has none, so for harmonics and
    for 3-D models a node shows bᵀRb / bᵀb, where b holds the basis at that node and R is each radial spline's own
    block. That is the share which comes back, in place, of the narrowest anomaly that the basis can hold there.
    """

    maps: Floats  # shape (depths, lat, lon)
    trace: float  # how many of the unknowns the data resolve


def exact_resolution(solver: Cholesky, normal: Floats, grid: OutputGrid) -> Resolution:
    """Return the resolution from a factorised problem, given the upper triangle of its AᵀA in `normal`."""
    normal = np.triu(normal)
    normal += np.triu(normal, 1).T

    # Only the block of R that joins each radial spline to itself is needed.
    size = grid.basis.size
    blocks = [
        solver.solve_normal(normal[:, start : start + size])[start : start + size]
        for start in range(0, len(normal), size)
    ]
    trace = float(sum(block.trace() for block in blocks))
    if _coefficients_have_places(grid):
        return Resolution(grid.maps(blocks[0].diagonal()), trace)

    recovered = np.array([grid.variance((block + block.T) / 2) for block in blocks])
    return Resolution(grid.in_depth(recovered / grid.variance(np.eye(size))), trace)


def sampled_resolution(solver: Lsqr, grid: OutputGrid, samples: int, random: np.random.Generator) -> Resolution:
    """Estimate the resolution from how random coefficients of ±1 correlate with what is recovered of them.

    Each sample costs one solve.
    """
    by_coefficient = _coefficients_have_places(grid)
    product, power, trace = np.zeros(1), np.zeros(1), 0.0
    for _ in range(samples):
        given: Floats = random.choice([-1.0, 1.0], solver.design.size)
        recovered = solver.solve(solver.design.forward(given))
        trace += float(given @ recovered) / samples

        if not by_coefficient:
            given, recovered = grid.maps(given), grid.maps(recovered)
        product, power = product + given * recovered, power + given**2

    if by_coefficient:
        return Resolution(grid.maps(product / power), trace)
    return Resolution(grid.in_depth(product / power.mean(axis=0)), trace)


def _coefficients_have_places(grid: OutputGrid) -> bool:
    return grid.is_map and not isinstance(grid.basis.isotropic, HarmonicBasis)
