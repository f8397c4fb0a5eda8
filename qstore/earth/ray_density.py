"""Ray density: about how many paths pass within a correlation length (Adenis et al. 2017, eq. 7)."""

import numpy as np
from numba import njit

from qstore.arrays import Floats
from qstore.earth.sphere import Arcs
from qstore.threads import in_threads, slices

REACH = 4.5
"""Paths farther than this many correlation lengths would each add less than 4e-5, and are left out."""
STEPS = 4096


def ray_density(arcs: Arcs, counts: Floats, points: Floats, correlation_deg: float) -> Floats:
    """Σ exp(-Δ²/2L²), with Δ from each point to the nearest point of each arc. Shape (points, maps).

    `counts`, of shape (arcs, maps), says how often each arc occurs in each map.
    """
    length_rad = np.radians(correlation_deg)
    versine = np.linspace(0, 1 - np.cos(min(REACH * length_rad, np.pi)), STEPS)
    gaussian = np.append(np.exp(-0.5 * (np.arccos(1 - versine) / length_rad) ** 2), [0, 0])
    xyz = np.ascontiguousarray(points.T, dtype=float)

    def add_up(part: slice) -> Floats:
        kernel = np.empty((part.stop - part.start, len(points)))
        _nearness(arcs[part].table(), xyz, gaussian, 1 / versine[1], kernel)
        return kernel.T @ counts[part].astype(float)

    parts = slices(len(arcs), max(16, 2**18 // len(points)))
    density = np.zeros((len(points), counts.shape[1]))
    for group in slices(len(parts), 64):
        density += np.sum(in_threads(add_up, parts[group]), axis=0)
    return density


@njit(cache=True, nogil=True, fastmath=True)
def _nearness(arcs: Floats, xyz: Floats, gaussian: Floats, steps_per_versine: float, out: Floats) -> None:
    position = np.empty(xyz.shape[1])
    for i in range(len(arcs)):
        sx, sy, sz, tx, ty, tz, length = arcs[i]
        cos_half, sin_half = np.cos(min(length / 2, np.pi)), np.sin(min(length / 2, np.pi))
        for k in range(len(position)):
            ahead = sx * xyz[0, k] + sy * xyz[1, k] + sz * xyz[2, k]
            aside = tx * xyz[0, k] + ty * xyz[1, k] + tz * xyz[2, k]
            in_plane = np.sqrt(ahead * ahead + aside * aside)  # cosine of the distance to the whole circle
            to_middle, across = ahead * cos_half + aside * sin_half, abs(aside * cos_half - ahead * sin_half)
            cosine = in_plane if to_middle >= in_plane * cos_half else to_middle * cos_half + across * sin_half
            position[k] = min(max(1 - cosine, 0.0) * steps_per_versine, len(gaussian) - 2)
        for k in range(len(position)):
            step = np.uint32(position[k])
            below = gaussian[step]
            out[i, k] = below + (position[k] - step) * (gaussian[step + np.uint32(1)] - below)
