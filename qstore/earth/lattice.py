"""Smooth global fields on a regular lattice, read anywhere by cubic interpolation.

Averaging a field along many paths costs 16 multiplications a node here, against one per harmonic.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import sparse

from qstore.arrays import Floats, Ints
from qstore.earth.quadrature import Nodes


@dataclass(frozen=True)
class Lattice:
    """`rows` latitudes by twice as many longitudes, at the centres of square cells on the geocentric sphere."""

    rows: int

    @classmethod
    def for_degree(cls, degree: int, samples_per_wave: int = 12) -> "Lattice":
        """At 12 samples a wave, the shortest wave is read to 0.2 % and one twice as long to 0.01 %."""
        return cls(max(90, degree * samples_per_wave // 2))

    @property
    def lat_deg(self) -> Floats:
        return (np.arange(self.rows) + 0.5) * 180 / self.rows - 90

    @property
    def lon_deg(self) -> Floats:
        return (np.arange(2 * self.rows) + 0.5) * 180 / self.rows - 180

    def pack(self, grids: Floats) -> Floats:
        """Grids of shape (fields, lat, lon) in the layout that `sums` reads."""
        return np.ascontiguousarray(grids.reshape(len(grids), -1).T)

    def sums(self, nodes: Nodes, packed: Floats) -> Floats:
        """The weighted sum of every field over each group of nodes, shape (groups, fields)."""
        out = np.zeros((len(nodes), packed.shape[1]))
        _sum_groups(nodes.offsets, *self._places(nodes), nodes.weights, self.rows, packed, out)
        return out

    def matrix(self, nodes: Nodes) -> sparse.csr_array:
        """The same sums as a matrix over the flattened lattice."""
        columns, weights = _stencils(*self._places(nodes), nodes.weights, self.rows)
        shape = (len(nodes), 2 * self.rows**2)
        matrix = sparse.csr_array((weights.ravel(), columns.ravel(), 16 * nodes.offsets.astype(np.int32)), shape)
        matrix.sum_duplicates()
        return matrix.copy()  # lets go of the longer arrays

    def _places(self, nodes: Nodes) -> tuple[Floats, Floats]:
        """Fractional rows and columns."""
        x, y, z = nodes.xyz
        row = (np.arctan2(z, np.sqrt(x * x + y * y)) / np.pi + 0.5) * self.rows - 0.5
        column = (np.arctan2(y, x) / np.pi + 1) * self.rows - 0.5
        return row, column


@njit(cache=True, nogil=True, fastmath=True)
def _cubic(t: float) -> tuple[float, float, float, float]:
    """Lagrange weights of the samples at -1, 0, 1 and 2."""
    inner, outer = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    return -inner * (t - 2), outer * (t - 1), -outer * t, inner * (t + 1)


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _four(ring: int, west: int, rows: int) -> tuple[int, int, int, int]:
    """The flat indices of four points eastwards along a ring."""
    if ring < 0 or ring >= rows:  # over the pole, and down the opposite meridian
        ring, west = (-1 - ring if ring < 0 else 2 * rows - 1 - ring), west + rows
    start, count = ring * 2 * rows, 2 * rows
    if 0 <= west < count - 3:
        return start + west, start + west + 1, start + west + 2, start + west + 3
    return start + west % count, start + (west + 1) % count, start + (west + 2) % count, start + (west + 3) % count


@njit(cache=True, nogil=True, fastmath=True)
def _stencils(row: Floats, column: Floats, node_weights: Floats, rows: int) -> tuple[Ints, Floats]:
    indices, weights = np.empty((len(row), 4, 4), np.int32), np.empty((len(row), 4, 4))
    for node in range(len(row)):
        south, west = int(np.floor(row[node])), int(np.floor(column[node]))
        along_lat, along_lon = _cubic(row[node] - south), _cubic(column[node] - west)
        for i in range(4):
            four = _four(south - 1 + i, west - 1, rows)
            for j in range(4):
                indices[node, i, j], weights[node, i, j] = four[j], node_weights[node] * along_lat[i] * along_lon[j]
    return indices, weights


@njit(cache=True, nogil=True, fastmath=True)
def _sum_groups(
    offsets: Ints, row: Floats, column: Floats, node_weights: Floats, rows: int, packed: Floats, out: Floats
) -> None:
    total = np.empty(packed.shape[1])
    for group in range(len(out)):
        total[:] = 0.0
        for node in range(offsets[group], offsets[group + 1]):
            south, west = int(np.floor(row[node])), int(np.floor(column[node]))
            along_lat, (wa, wb, wc, wd) = _cubic(row[node] - south), _cubic(column[node] - west)
            for i in range(4):
                four, weight = _four(south - 1 + i, west - 1, rows), node_weights[node] * along_lat[i]
                a, b, c, d = np.uint32(four[0]), np.uint32(four[1]), np.uint32(four[2]), np.uint32(four[3])
                for k in range(len(total)):
                    total[k] += weight * (wa * packed[a, k] + wb * packed[b, k] + wc * packed[c, k] + wd * packed[d, k])
        for k in range(len(total)):
            out[group, k] = total[k]
