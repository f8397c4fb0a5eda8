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
        return cls(max(45, degree * samples_per_wave // 2))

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
        _sum_groups(nodes.offsets, *self._stencils(nodes), packed, out)
        return out

    def matrix(self, nodes: Nodes) -> sparse.csr_array:
        """The same sums as a matrix over the flattened lattice."""
        columns, weights = self._stencils(nodes)
        shape = (len(nodes), 2 * self.rows**2)
        matrix = sparse.csr_array((weights.ravel(), columns.ravel(), 16 * nodes.offsets.astype(np.int32)), shape)
        matrix.sum_duplicates()
        return matrix.copy()  # lets go of the longer arrays

    def _stencils(self, nodes: Nodes) -> tuple[Ints, Floats]:
        x, y, z = nodes.xyz
        row = (np.arctan2(z, np.sqrt(x * x + y * y)) / np.pi + 0.5) * self.rows - 0.5
        column = (np.arctan2(y, x) / np.pi + 1) * self.rows - 0.5
        return _stencils(row, column, nodes.weights, self.rows)


@njit(cache=True, nogil=True, fastmath=True)
def _cubic(t: float) -> tuple[float, float, float, float]:
    """Lagrange weights of the samples at -1, 0, 1 and 2."""
    inner, outer = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    return -inner * (t - 2), outer * (t - 1), -outer * t, inner * (t + 1)


@njit(cache=True, nogil=True, fastmath=True)
def _stencils(row: Floats, column: Floats, node_weights: Floats, rows: int) -> tuple[Ints, Floats]:
    indices, weights = np.empty((len(row), 16), np.int32), np.empty((len(row), 16))
    for node in range(len(row)):
        south, west = int(np.floor(row[node])), int(np.floor(column[node]))
        along_lat, along_lon = _cubic(row[node] - south), _cubic(column[node] - west)
        for i in range(4):
            ring, first = south - 1 + i, west - 1
            if ring < 0 or ring >= rows:  # over the pole, and down the opposite meridian
                ring, first = (-1 - ring if ring < 0 else 2 * rows - 1 - ring), first + rows
            for j in range(4):
                step = first + j
                step += 2 * rows if step < 0 else -2 * rows if step >= 2 * rows else 0
                indices[node, 4 * i + j] = ring * 2 * rows + step
                weights[node, 4 * i + j] = node_weights[node] * along_lat[i] * along_lon[j]
    return indices, weights


@njit(cache=True, nogil=True, fastmath=True)
def _sum_groups(offsets: Ints, indices: Ints, weights: Floats, packed: Floats, out: Floats) -> None:
    for group in range(len(out)):
        total = out[group]
        for node in range(offsets[group], offsets[group + 1]):
            for k in range(0, 16, 4):
                a, b = packed[indices[node, k]], packed[indices[node, k + 1]]
                c, d = packed[indices[node, k + 2]], packed[indices[node, k + 3]]
                wa, wb, wc, wd = weights[node, k], weights[node, k + 1], weights[node, k + 2], weights[node, k + 3]
                for field in range(len(total)):
                    total[field] += wa * a[field] + wb * b[field] + wc * c[field] + wd * d[field]
