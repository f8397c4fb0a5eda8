"""Choosing a basis for a set of paths, and making a stored one again."""

import math
from typing import Any

import numpy as np

from qstore.earth.region import Region, region_around
from qstore.earth.sphere import Arcs
from qstore.inverse.basis import Basis
from qstore.inverse.cell_basis import CellBasis
from qstore.inverse.harmonic_basis import HarmonicBasis
from qstore.inverse.spline_basis import SplineBasis

LOCAL_BASES = {"cells": CellBasis, "splines": SplineBasis}
"""The bases whose functions each cover a small area, by the `kind` that is stored for them."""
UNKNOWNS_IN_REGION = {"cells": (400, 1500), "splines": (200, 700)}
"""Unless a size is given, a region gets about as many unknowns as it has paths, but within these bounds."""
COARSEST_CELL_DEG = {"cells": 3.0, "splines": 5.0}
"""No automatic size is larger than this, which is therefore the size in a global model."""
ROUND_CELL_SIZES_DEG = [
    float(f"{digits}e{power}") for power in range(-5, 1) for digits in (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5)
]
"""The sizes to which automatic cells may be refined."""
MOST_CELLS_ALONG_SIDE = 100
"""A long, thin region gets larger cells than its area suggests, so that about this many at most span its length."""


def from_spec(spec: dict[str, Any]) -> Basis:
    """Return the basis that `Basis.spec` recorded."""
    if spec["kind"] == "harmonics":
        return HarmonicBasis(spec["degree"])
    return LOCAL_BASES[spec["kind"]](spec["cell_deg"], Region(*spec["region"]))


def basis_for_paths(kind: str, arcs: Arcs, cell_deg: float | None, region: Region | None) -> Basis:
    """Return a basis of "cells" or "splines" for some paths.

    Without a region, it covers the box around the paths. Without `cell_deg`, it has a round size that suits the region.
    """
    box = region or region_around(arcs)
    if cell_deg is None:
        cell_deg = _automatic_cell_deg(kind, box, len(arcs))
    return LOCAL_BASES[kind](cell_deg, region or box.rounded_out(cell_deg))


def round_step(step: float) -> float:
    """Return the number nearest in ratio to `step` that is 1, 2, 2.5 or 5 times a power of ten."""
    power = math.floor(math.log10(step))
    round_steps = [float(f"{digits}e{power}") for digits in (1, 2, 2.5, 5, 10)]
    return min(round_steps, key=lambda candidate: abs(math.log(candidate / step)))


def _automatic_cell_deg(kind: str, box: Region, path_count: int) -> float:
    """Return a round size of cell, or spacing of splines, for a box that is crossed by so many paths."""
    unknowns = np.clip(path_count, *UNKNOWNS_IN_REGION[kind])
    by_area_deg = math.degrees(math.sqrt(box.area_sr / unknowns))

    width_deg = (box.east - box.west) * math.cos(math.radians(box.north + box.south) / 2)
    by_length_deg = max(width_deg, box.north - box.south) / MOST_CELLS_ALONG_SIDE
    return min(round_step(max(by_area_deg, by_length_deg)), COARSEST_CELL_DEG[kind])
