"""The coverage of maps with a Gaussian prior."""

import numpy as np

from qstore.arrays import Floats
from qstore.earth.lattice import Lattice
from qstore.earth.quadrature import Nodes
from qstore.earth.ray_density import ray_density
from qstore.earth.sphere import Arcs, sphere_vectors, unit_vectors
from qstore.inverse.basis import Basis
from qstore.models.map import map_grid


def ray_density_maps(basis: Basis, arcs: Arcs, counts: Floats, length_deg: float) -> Floats:
    """Return the density of paths (Adenis et al. 2017, eq. 7) on a basis's grid, with shape (periods, lat, lon).

    `counts`, with shape (arcs, periods), says how many data each arc has.
    """
    grid = map_grid(basis)
    nodes = unit_vectors(grid.lat_deg[:, None], grid.lon_deg).reshape(-1, 3)

    # The density is as smooth as its Gaussian, so a global map needs it only every half correlation length.
    lattice = Lattice(max(18, int(np.ceil(360 / length_deg))))
    if 2 * lattice.rows**2 < len(nodes):
        coarse = sphere_vectors(lattice.lat_deg[:, None], lattice.lon_deg).reshape(-1, 3)
        density = lattice.sums(Nodes.at(nodes), ray_density(arcs, counts, coarse, length_deg))
    else:
        density = ray_density(arcs, counts, nodes, length_deg)
    return np.maximum(density.T, 0).reshape(-1, len(grid.lat_deg), len(grid.lon_deg))
