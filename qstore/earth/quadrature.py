"""Nodes and weights that turn an average along each arc into a sum."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import roots_legendre

from qstore.arrays import Floats, Ints
from qstore.earth.sphere import Arcs

LANES = 8
"""Node counts are multiples of this, the width of the processor's vectors."""


@dataclass(frozen=True)
class Nodes:
    """Weighted points in groups: group i holds the nodes offsets[i] to offsets[i + 1]."""

    offsets: Ints
    xyz: Floats  # shape (3, nodes)
    weights: Floats
    along_rad: Floats

    @classmethod
    def at(cls, points: Floats) -> "Nodes":
        """Each point as a group of its own, so that a group's sum is a value."""
        count = len(points)
        return cls(np.arange(count + 1), np.ascontiguousarray(points.T, dtype=float), np.ones(count), np.zeros(count))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def spread(self, per_group: Floats) -> Floats:
        """A value per group, repeated for each of its nodes."""
        return np.repeat(per_group, np.diff(self.offsets), axis=-1)

    def times(self, factors: Floats) -> "Nodes":
        return replace(self, weights=self.weights * factors)

    def singly(self) -> "Nodes":
        return Nodes.at(self.xyz.T)


def gauss_nodes(arcs: Arcs, degree: float) -> Nodes:
    """Gauss–Legendre nodes that average a field of that harmonic degree to about 1e-9."""
    half_phase = degree * arcs.length_rad / 2
    counts = LANES * np.ceil((half_phase / 2 + 3.5 * np.cbrt(half_phase) + 2) / LANES).astype(np.int64)
    offsets = np.concatenate([[0], np.cumsum(counts)])
    fractions, weights = np.empty((2, offsets[-1]))
    for count in np.unique(counts):
        where = offsets[:-1][counts == count, None] + np.arange(count)
        fractions[where], weights[where] = _unit_rule(int(count))
    return _place(arcs, offsets, fractions, weights)


def even_nodes(arcs: Arcs, step_rad: float) -> Nodes:
    """Two Gauss nodes in each of equal pieces no longer than step_rad, for fields that are only piecewise smooth."""
    counts = 2 * np.ceil(arcs.length_rad / step_rad).astype(np.int64)
    offsets = np.concatenate([[0], np.cumsum(counts)])
    rank = np.arange(offsets[-1]) - np.repeat(offsets[:-1], counts)
    weights = np.repeat(1 / counts, counts)
    return _place(arcs, offsets, 2 * weights * (rank // 2 + _unit_rule(2)[0][rank % 2]), weights)


@cache
def _unit_rule(count: int) -> tuple[Floats, Floats]:
    nodes, weights = roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


def _place(arcs: Arcs, offsets: Ints, fractions: Floats, weights: Floats) -> Nodes:
    counts = np.diff(offsets)
    along_rad = fractions * np.repeat(arcs.length_rad, counts)
    xyz = np.repeat(arcs.start.T, counts, axis=1) * np.cos(along_rad)
    xyz += np.repeat(arcs.tangent.T, counts, axis=1) * np.sin(along_rad)
    return Nodes(offsets, np.ascontiguousarray(xyz), weights, along_rad)
