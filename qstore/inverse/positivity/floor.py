"""A floor under a map or a 3-D model, and the search for the places where a solution falls through it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from qstore.arrays import Bools, Floats
from qstore.earth.sphere import sphere_vectors
from qstore.inverse.basis import Basis, Matrix
from qstore.inverse.harmonic_basis import HarmonicBasis
from qstore.parallel.threads import slices

FLOOR_SHARE = 0.05
"""1/Q is kept above this share of its reference, so Q stays below twenty times the reference's."""
ZOOMS = 10
"""A trough of a harmonic field is followed from the lattice in this many steps, each shorter than the last."""
ZOOM_RATIO = 0.6


@dataclass(frozen=True)
class Floor:
    """The least value of an anomaly. Each row of `relative` is a depth, and a map has one.

    A row holds the radial splines at that depth, divided by how far the anomaly may fall there. In those units the
    floor is at −1 everywhere.
    """

    basis: Basis
    relative: Floats  # shape (depths, radial splines)
    start: Floats | None = None  # the coefficients of a reference that varies laterally, less its radial profile

    @classmethod
    def under_map(cls, basis: Basis, reference: float) -> "Floor":
        """Return the floor for an anomaly that is added to a constant, which must be positive."""
        return cls.under_volume(basis, np.ones((1, 1)), np.array([reference]))

    @classmethod
    def under_volume(
        cls, basis: Basis, splines_at_depths: Floats, reference: Floats, start: Floats | None = None
    ) -> "Floor":
        """Return the floor for an anomaly that is added to a positive profile, given at closely spaced depths."""
        assert (reference > 0).all()
        return cls(basis, splines_at_depths / ((1 - FLOOR_SHARE) * reference[:, None]), start)

    def has_positive_reference(self) -> bool:
        """Say whether the profile plus `start` is positive everywhere, as `breaches` takes it to be."""
        return self.start is None or self._below_profile((1 - FLOOR_SHARE) * self.start).shape[0] == 0

    def breaches(self, coefficients: Floats) -> Matrix:
        """Return a row B for each trough of the anomaly that is below the floor: one at which Bc < −1."""
        if self.start is None:
            return self._below_profile(coefficients)

        # The anomaly may also take away all but the floor's share of what `start` adds to the profile.
        allowance = (1 - FLOOR_SHARE) * self.start
        rows = self._below_profile(coefficients + allowance)
        return sparse.diags_array(1 / (1 + rows @ allowance), format="csr") @ rows if rows.shape[0] else rows

    def _below_profile(self, coefficients: Floats) -> Matrix:
        """Return the same for a reference that is the profile alone.

        Cells and splines are never negative and sum to one, so their field is above the floor if every coefficient
        is. Harmonics are searched over the whole sphere.
        """
        maps = coefficients.reshape(-1, self.basis.size)
        if isinstance(self.basis, HarmonicBasis):
            lateral = self.basis.evaluate(self._troughs(self.basis, maps))
            depth, place = np.nonzero(_breached_in_depth(self.relative @ (maps @ lateral.T)))
            return (self.relative[depth, :, None] * lateral[place, None]).reshape(len(depth), maps.size)

        depth, place = np.nonzero(_breached_in_depth(self.relative @ maps))
        row, spline = np.nonzero(self.relative[depth])
        entries = self.relative[depth[row], spline], (row, spline * self.basis.size + place[row])
        return sparse.csr_array(entries, (len(depth), maps.size))

    def _troughs(self, basis: HarmonicBasis, maps: Floats) -> Floats:
        """Return the unit vectors of those lowest points of the field that may be below the floor."""
        if basis.degree == 0:
            return np.array([[0.0, 0.0, 1.0]])

        # Between nodes, a field dips below a node by less than it rises to that node's highest neighbour.
        lowest = self._lowest_in_depth(basis.lattice_transform().values(maps))
        around = {"size": 3, "mode": ("nearest", "wrap")}
        is_trough = lowest <= ndimage.minimum_filter(lowest, **around)
        row, column = np.nonzero(is_trough & (2 * lowest - ndimage.maximum_filter(lowest, **around) < -1))
        points = sphere_vectors(basis.lattice.lat_deg[row], basis.lattice.lon_deg[column])
        if len(points) == 0:
            return points

        # Move each point to the lowest of nine around it, again and again.
        east = np.cross([0.0, 0.0, 1.0], points)
        east /= np.linalg.norm(east, axis=1, keepdims=True)
        north = np.cross(points, east)
        offsets = np.stack([i * east + j * north for i in (0, -1, 1) for j in (0, -1, 1)], axis=1)
        for zoom in range(1, ZOOMS + 1):
            trials = points[:, None] + offsets * ZOOM_RATIO**zoom * np.pi / basis.lattice.rows
            trials /= np.linalg.norm(trials, axis=2, keepdims=True)
            at_trials = self._lowest_in_depth(basis.values(maps, trials.reshape(-1, 3)).T)
            points = trials[np.arange(len(points)), at_trials.reshape(len(points), -1).argmin(axis=1)]
        return points

    def _lowest_in_depth(self, by_spline: Floats) -> Floats:
        """Return the least relative value beneath each place, from shape (radial splines, ...) to (...)."""
        flat = by_spline.reshape(len(by_spline), -1)
        lowest = [(self.relative @ flat[:, part]).min(axis=0) for part in slices(flat.shape[1], 4096)]
        return np.concatenate(lowest).reshape(by_spline.shape[1:])


def _breached_in_depth(values: Floats) -> Bools:
    """Mark the relative values, of shape (depths, places), that are below the floor and below those on either side."""
    padded = np.pad(values, ((1, 1), (0, 0)), constant_values=np.inf)
    return (values < -1) & (values < padded[:-2]) & (values <= padded[2:])
