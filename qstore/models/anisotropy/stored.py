"""Putting the 2ψ terms of slowness into a model of maps, and taking them out again."""

import json

from qstore.arrays import Floats
from qstore.earth.region import Region
from qstore.earth.sphere import unit_vectors
from qstore.inverse.anisotropy import terms
from qstore.inverse.anisotropy.cells import AzimuthalCells
from qstore.models.map import MAP_AXES, MapModel
from qstore.models.model import Model

COEFFICIENTS = "anisotropy_coefficients"


def add_anisotropy(model: MapModel, cells: AzimuthalCells, coefficients: Floats, coverage: Floats) -> None:
    """Add the coefficients of slowness in s/km, with shape (periods, cells.size), and the grids that follow.

    `coverage` is the azimuthal coverage of each cell, with shape (cells, periods).
    """
    dataset, nodes = model.dataset, _nodes(model)
    long_name = "slowness in s/km: the cos 2 psi term of every cell, and then the sin 2 psi term"
    dataset[COEFFICIENTS] = ("period_s", "anisotropy_coefficient"), coefficients, {"long_name": long_name}
    dataset.attrs["anisotropy_basis"] = json.dumps(cells.cells.spec())

    # A wave is fast where its slowness is low, so the sign changes.
    cos, sin = (-_in_percent(model, matrix @ coefficients.T) for matrix in cells.sampling_matrices(nodes))
    for name, values, long_name, units in (
        (terms.STRENGTH, terms.strength_percent(cos, sin), "Azimuthal anisotropy, peak to peak", "percent"),
        (terms.FAST_AZIMUTH, terms.fast_azimuth_deg(cos, sin), "Fast direction, clockwise from north", "degree"),
        (terms.COS, cos, "The cos 2ψ term of velocity", "percent"),
        (terms.SIN, sin, "The sin 2ψ term of velocity", "percent"),
    ):
        dataset[name] = MAP_AXES, values, {"long_name": long_name, "units": units}

    at_nodes = _as_maps(model, cells.cells.evaluate(nodes) @ coverage)
    dataset[terms.AZIMUTHAL_COVERAGE] = MAP_AXES, at_nodes, {"long_name": "Paths, as if spread evenly in azimuth"}


def add_anisotropy_std(model: MapModel, std_of_terms: Floats) -> None:
    """Add the error of the strength: twice the rms error of the two terms, given in s/km as (periods, lat, lon)."""
    std = 200 * std_of_terms * model.dataset["value"].to_numpy()
    attributes = {"long_name": "Standard deviation of the anisotropy, peak to peak", "units": "percent"}
    model.dataset[terms.STRENGTH_STD] = MAP_AXES, std, attributes


def cells_of_anisotropy(model: Model) -> AzimuthalCells:
    """Return the cells to which a model's coefficients of anisotropy belong."""
    spec = json.loads(model.dataset.attrs["anisotropy_basis"])
    return AzimuthalCells(spec["cell_deg"], Region(*spec["region"]))


def _nodes(model: Model) -> Floats:
    """Return the unit vectors of the stored grid, with shape (lat × lon, 3)."""
    return unit_vectors(model.dataset["lat"].to_numpy()[:, None], model.dataset["lon"].to_numpy()).reshape(-1, 3)


def _as_maps(model: Model, at_nodes: Floats) -> Floats:
    """Return values of shape (nodes, periods) with shape (periods, lat, lon)."""
    return at_nodes.T.reshape(model.dataset["value"].shape)


def _in_percent(model: Model, slowness_at_nodes: Floats) -> Floats:
    """Return slownesses of shape (nodes, periods) as maps, in percent of the isotropic slowness at each node."""
    return 100 * _as_maps(model, slowness_at_nodes) * model.dataset["value"].to_numpy()
