"""Nearly even points on the sphere: the vertices of a subdivided icosahedron (Wang & Dahlen 1995)."""

import itertools
import math
from functools import cache

import numpy as np

from qstore.arrays import Floats, Ints
from qstore.earth.region import GLOBE, Region
from qstore.earth.sphere import geographic, normalised, sphere_vectors

MEAN_EDGE_DEG = 69.0
"""Mean distance between neighbours times the frequency, to 1 % from frequency 3 on."""


def frequency_for(spacing_deg: float) -> int:
    """Into how many parts to cut each edge. The whole mesh has 10 frequency² + 2 vertices."""
    return max(1, round(MEAN_EDGE_DEG / spacing_deg))


def vertices(frequency: int, region: Region = GLOBE) -> Floats:
    """Unit vectors of the vertices inside the region. Only that part of a fine mesh is ever made."""
    corners, faces = _icosahedron()
    samples = region.samples(60)
    margin = frequency * max(region.east - region.west, region.north - region.south) / 60 / 30 + 2
    weights = []
    for face in faces:
        shares = np.linalg.solve(corners[face].T, samples.T).T
        shares = shares[shares.sum(axis=1) > 0.5]
        shares = frequency * shares / shares.sum(axis=1, keepdims=True)
        shares = shares[(shares > -margin - 0.01 * frequency).all(axis=1)]
        if len(shares) == 0:
            continue
        low = np.clip(np.floor(shares.min(axis=0) - margin), 0, frequency).astype(int)
        high = np.clip(np.ceil(shares.max(axis=0) + margin), 0, frequency).astype(int)
        i, j = np.mgrid[low[0] : high[0] + 1, low[1] : high[1] + 1].reshape(2, -1)
        on_face = np.column_stack([i, j, frequency - i - j])[i + j <= frequency]
        weights.append(np.zeros((len(on_face), len(corners)), np.int32))
        weights[-1][:, face] = on_face
    # Whole-number weights of the twelve corners name a vertex exactly, whichever face it came from.
    points = normalised(np.unique(np.concatenate(weights), axis=0) @ corners)
    return points[region.contains(*geographic(points))]


@cache
def _icosahedron() -> tuple[Floats, Ints]:
    ring_deg = math.degrees(math.atan(0.5))
    lat = np.array([90, -90] + [ring_deg, -ring_deg] * 5)
    corners = sphere_vectors(lat, np.array([0, 0, *range(0, 360, 36)]))
    adjacent = corners @ corners.T > 0.4
    return corners, np.array([f for f in itertools.combinations(range(12), 3) if adjacent[np.ix_(f, f)].all()])
