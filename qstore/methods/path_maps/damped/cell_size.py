"""Making the automatic cells smaller where the data could show more than they hold.

Damping means the same at any size of cell, so smaller cells cost only time. They are wanted when the data's weight on a
single cell exceeds that of the damping, for then it is the cells, and not the data, that limit the map.
"""

from collections.abc import Iterable

import numpy as np

from qstore.inverse.bases import ROUND_CELL_SIZES_DEG
from qstore.inverse.basis import Basis
from qstore.inverse.solvers import AUTO_CHOLESKY_UNKNOWNS
from qstore.methods.path_maps.damped.problem import DampedProblem

PATHS_PER_CELL = 15
"""Cells are not made so small that they outnumber the paths over this, or that Cholesky would no longer be chosen."""
WELL_SAMPLED_PERCENTILE = 75
MARGIN_FOR_ROUNDING = 1.05
"""Rounding the region out to whole cells may add this much to their number."""


def finer_cell_deg(basis: Basis, path_count: int, periods: Iterable[tuple[DampedProblem, float]]) -> float | None:
    """Return the size that suits the best of some periods, each with its damping, or None if that of `basis` does."""
    most_cells = min(path_count / PATHS_PER_CELL, AUTO_CHOLESKY_UNKNOWNS["sparse"] / MARGIN_FOR_ROUNDING)
    smallest_deg = basis.resolution_deg * np.sqrt(basis.size / most_cells)
    allowed_deg = [size for size in ROUND_CELL_SIZES_DEG if smallest_deg <= size < 0.85 * basis.resolution_deg]
    if not allowed_deg:
        return None

    # The data's weight on a cell goes as the cube of its size: fewer paths cross it, each for a shorter way.
    wanted_deg = min(basis.resolution_deg * _damping_over_data(*period) ** (1 / 3) for period in periods)
    if wanted_deg > max(allowed_deg):
        return None
    return min(size for size in allowed_deg if size >= wanted_deg)


def _damping_over_data(problem: DampedProblem, roughness_damping: float) -> float:
    """Return the weight of the damping on a well-sampled cell, which has four neighbours, over that of the data."""
    design = problem.design
    of_data = problem.rows.gram_diagonal(design.arc_weights())
    well_sampled = np.percentile(of_data[of_data > 0], WELL_SAMPLED_PERCENTILE) if of_data.any() else 1e-30
    return float(4 * roughness_damping**2 * np.mean(design.factor**2) / well_sampled)
