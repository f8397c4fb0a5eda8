"""The basis of a Q map, and the correlation lengths that it can hold. Both follow the paths."""

import math

import numpy as np

from qstore.earth.region import GLOBE, Region, region_around
from qstore.earth.sphere import Arcs
from qstore.errors import SolverError
from qstore.inverse.basis import Basis
from qstore.inverse.gaussian import MAX_POINTS
from qstore.inverse.harmonic_basis import HarmonicBasis
from qstore.methods.path_maps.layout import choose_basis
from qstore.methods.path_maps.settings import MapSettings
from qstore.methods.q_map.settings import QMapSettings
from qstore.methods.settings import Choices

GLOBAL_DEGREE = 28
DEGREE_TIMES_LENGTH_DEG = 140
"""Harmonics hold a Gaussian of length L up to the degree 140° / L, beyond which 5 % of its variance lies."""
PATHS_PER_CELL = 8
CELL_COUNTS = (500, 1500)
"""A region gets a cell for every few paths, but about this many at least and at most."""
MOST_CELLS_ALONG_SIDE = 100
CELL_SIZE_DIGITS = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
LENGTH_DIGITS = (1, 1.4, 2, 3, 5, 7)
LONGEST_CORRELATION_DEG = 30.0


def basis_for(settings: QMapSettings, choices: Choices, arcs: Arcs) -> Basis:
    """Return the basis that the settings ask for. Left open, it is cells for a region and harmonics for the globe.

    It depends on the correlation length only if that is too short for it, so an update that keeps an automatic length
    keeps the basis too.
    """
    length_deg = math.inf if settings.correlation_deg == "auto" else settings.correlation_deg
    if isinstance(settings.region, list):
        box = Region.of(*settings.region)
    else:
        box = GLOBE if settings.region == "global" else region_around(arcs)

    asks_for_cells = settings.cell_deg != "auto" or isinstance(settings.region, list)
    suits_cells = asks_for_cells or (settings.degree == "auto" and not box.is_globe)
    kind = choices.settle("basis", settings.basis, "cells" if suits_cells else "harmonics")

    degree, cell_deg = settings.degree, settings.cell_deg
    if kind == "harmonics":
        degree = choices.settle("degree", degree, max(GLOBAL_DEGREE, math.ceil(DEGREE_TIMES_LENGTH_DEG / length_deg)))
    else:
        cell_deg = choices.settle("cell_deg", cell_deg, min(_cell_deg_for(box, len(arcs)), length_deg))

    stated = {"basis": kind, "degree": degree, "cell_deg": cell_deg, "region": settings.region}
    basis = choose_basis(MapSettings.model_validate({"method": settings.method, **stated}), choices, arcs)
    if basis.size > MAX_POINTS:
        raise SolverError(
            f"{basis.size:,} unknowns are above q-map's limit of {MAX_POINTS:,}. Set a lower inversion.degree, "
            "a larger inversion.cell_deg or inversion.correlation_deg, or a smaller inversion.region."
        )
    return basis


def correlation_lengths_deg(basis: Basis, settings: QMapSettings) -> list[float]:
    """Return the stated correlation length, or else round ones from the shortest that the basis holds upwards."""
    if settings.correlation_deg != "auto":
        return [settings.correlation_deg]

    shortest_deg = shortest_correlation_deg(basis)
    longest_deg = min(_longer_side_deg(basis.region) / 3, LONGEST_CORRELATION_DEG)
    round_lengths_deg = [float(f"{digits}e{power}") for power in range(-5, 2) for digits in LENGTH_DIGITS]
    lengths_deg = [length_deg for length_deg in round_lengths_deg if shortest_deg <= length_deg <= longest_deg]
    return lengths_deg or [shortest_deg]


def shortest_correlation_deg(basis: Basis) -> float:
    """Return the shortest correlation length that a basis can hold."""
    length_deg = DEGREE_TIMES_LENGTH_DEG / basis.degree if isinstance(basis, HarmonicBasis) else basis.resolution_deg
    return min(length_deg, LONGEST_CORRELATION_DEG)


def _cell_deg_for(box: Region, path_count: int) -> float:
    """Return a round size of cell for a box that so many paths cross."""
    by_area_deg = math.degrees(math.sqrt(box.area_sr / np.clip(path_count / PATHS_PER_CELL, *CELL_COUNTS)))
    size_deg = max(by_area_deg, _longer_side_deg(box) / MOST_CELLS_ALONG_SIDE, 1e-5)
    round_sizes_deg = [float(f"{digits}e{math.floor(math.log10(size_deg))}") for digits in CELL_SIZE_DIGITS]
    return min(round_sizes_deg, key=lambda round_deg: abs(math.log(round_deg / size_deg)))


def _longer_side_deg(box: Region) -> float:
    width_deg = (box.east - box.west) * math.cos(math.radians(box.north + box.south) / 2)
    return max(width_deg, box.north - box.south)
