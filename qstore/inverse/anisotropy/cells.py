"""A field a cos 2ψ + b sin 2ψ that depends on the azimuth ψ of travel (Smith & Dahlen 1973), in cells of equal area.

Azimuths are clockwise from north, and north turns from place to place, without limit near a pole. So a cell's a and b
refer to north at its centre, and are carried anywhere else by parallel transport: if that turns every azimuth by γ, it
multiplies a + ib by exp(2iγ). Path averages, interpolation and roughness all do so, and a pole is then like any place.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from qstore.arrays import Floats, Ints
from qstore.earth.region import GLOBE, Region
from qstore.earth.sphere import Arcs
from qstore.inverse.cell_basis import CellBasis
from qstore.parallel.threads import slices


class AzimuthalCells:
    """The 2ψ terms of cells about `cell_deg` on a side. The coefficients are every cell's a, and then every b."""

    def __init__(self, cell_deg: float, region: Region = GLOBE) -> None:
        self.cells = CellBasis(cell_deg, region)
        self.size = 2 * self.cells.size

    def rows(self, arcs: Arcs) -> sparse.csr_array:
        """Return the averages along each arc of every cell's cos 2ψ and sin 2ψ, with shape (arcs, size)."""
        shares, cos, sin = self._crossings(arcs)
        return sparse.hstack([_with_values(shares, shares.data * term) for term in (cos, sin)], format="csr")

    def sampling_matrices(self, points: Floats) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return the two matrices, of shape (points, size), that give a and b about north at each unit vector.

        They interpolate linearly between the centres of cells, as an isotropic map is read.
        """
        return self._transported(self.cells.sampling_matrix(points), points)

    def roughness(self) -> sparse.csr_array:
        """Return a matrix D such that |Dc|² is about ∫ (|∇a|² + |∇b|²) dΩ, where ∇ is the covariant derivative."""
        return self.for_both_terms(self.cells.roughness())

    def for_both_terms(self, weights: sparse.sparray) -> sparse.csr_array:
        """Turn local sums over cells into the same sums of a, and then of b, from shape (n, cells) to (2n, size).

        Each is about north at the cell that weighs most in it.
        """
        weights = sparse.csr_array(weights)
        sizes = _with_values(weights, abs(weights.data).round(9))  # so that ties fall alike on any machine
        heaviest = np.ravel(sizes.argmax(axis=1))
        return sparse.vstack(self._transported(weights, self._centres[heaviest]), format="csr")

    def norm(self) -> sparse.csr_array:
        """Return a matrix D such that |Dc|² is the mean of a² + b² over the region."""
        return sparse.block_diag([self.cells.norm()] * 2, format="csr")

    def azimuthal_coverage(self, arcs: Arcs, counts: Floats) -> Floats:
        """Return how many paths, spread evenly in azimuth, would be worth as much as those that cross each cell.

        It is their number times twice the least variance of cos 2(ψ − ψ₀) among them, over all ψ₀. Paths in only one
        or two directions cannot tell both terms from an isotropic anomaly, and are worth 0. `counts` is the number of
        data on each arc, with shape (arcs, columns), and the result has shape (cells, columns).
        """
        sums = np.zeros((5, self.cells.size, counts.shape[1]))
        for part in slices(len(arcs), 2**15):
            shares, cos, sin = self._crossings(arcs[part])
            is_crossed = (shares.data > 1e-9).astype(float)
            for total, term in zip(sums, (1, cos, sin, cos**2 - sin**2, 2 * cos * sin), strict=True):
                total += _with_values(shares, is_crossed * term).T @ counts[part]

        paths = sums[0]
        mean_2psi, mean_4psi = (sums[1::2] + 1j * sums[2::2]) / np.where(paths > 0, paths, 1)
        evenness = 1 - np.abs(mean_2psi) ** 2 - np.abs(mean_4psi - mean_2psi**2)
        return paths * np.maximum(evenness, 0)

    @cached_property
    def _centres(self) -> Floats:
        return self.cells.centres()

    def _crossings(self, arcs: Arcs) -> tuple[sparse.csr_array, Floats, Floats]:
        """Return the share of each arc in each cell, and cos 2ψ and sin 2ψ for each entry of that matrix.

        An arc runs at right angles to the pole of its great circle. Carried to the centre of a cell, it still does,
        to second order in the cell's size. Neither the sense of travel nor the orbit matters.
        """
        shares = self.cells.rows(arcs)
        pole, arc = np.cross(arcs.start, arcs.tangent), _row_of_entries(shares)
        east, north = _east_and_north(self._centres)

        northwards = -sum(pole[arc, axis] * east[shares.indices, axis] for axis in range(3))
        eastwards = sum(pole[arc, axis] * north[shares.indices, axis] for axis in range(3))
        return shares, *_of_double_angle(np.asarray(northwards), np.asarray(eastwards))

    def _transported(self, weights: sparse.csr_array, points: Floats) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Turn weights on the cells, with a row per point, into the matrices that sum a and b about north there."""
        centre, point = self._centres[weights.indices], points[_row_of_entries(weights)]
        _, north_at_centre = _east_and_north(centre)
        east, north = _east_and_north(point)

        # This is the rotation that takes the centre to the point along a great circle.
        lean = np.sum(north_at_centre * point, axis=1) / np.maximum(1 + np.sum(centre * point, axis=1), 1e-12)
        carried = north_at_centre - lean[:, None] * (centre + point)
        turn = _of_double_angle(np.sum(carried * north, axis=1), np.sum(carried * east, axis=1))

        cos, sin = (_with_values(weights, weights.data * term) for term in turn)
        return sparse.hstack([cos, -sin], format="csr"), sparse.hstack([sin, cos], format="csr")


def _east_and_north(points: Floats) -> tuple[Floats, Floats]:
    """Return the unit vectors that point east and north at each unit vector, both with shape (points, 3)."""
    lon_rad = np.arctan2(points[:, 1], points[:, 0])
    east = np.column_stack([-np.sin(lon_rad), np.cos(lon_rad), np.zeros(len(points))])
    return east, np.cross(points, east)


def _of_double_angle(northwards: Floats, eastwards: Floats) -> tuple[Floats, Floats]:
    """Return cos 2ψ and sin 2ψ for the azimuth ψ of vectors of any length."""
    length_squared = np.maximum(northwards**2 + eastwards**2, 1e-300)
    return (northwards**2 - eastwards**2) / length_squared, 2 * northwards * eastwards / length_squared


def _row_of_entries(matrix: sparse.csr_array) -> Ints:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _with_values(matrix: sparse.csr_array, values: Floats) -> sparse.csr_array:
    """Return a matrix that has its entries in the same places, but other values."""
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)
