"""An isotropic map and its 2ψ terms as one basis, so that rows, normal equations and solvers need know nothing else."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qstore.arrays import Floats
from qstore.earth.sphere import Arcs
from qstore.inverse.anisotropy.cells import AzimuthalCells
from qstore.inverse.basis import Basis, Matrix

LINEAR_ONLY = "2ψ terms belong to damped maps, which are linear"


class JointBasis(Basis):
    """The coefficients of an isotropic basis, followed by those of `azimuthal`. `Basis` describes the methods.

    Paths feel both kinds. As a field on the sphere it is the isotropic map alone, which is the mean over all azimuths.
    """

    def __init__(self, isotropic: Basis, azimuthal: AzimuthalCells) -> None:
        self._isotropic = isotropic
        self.azimuthal = azimuthal
        self.size = isotropic.size + azimuthal.size
        self.region = isotropic.region
        self.resolution_deg = isotropic.resolution_deg

    @property
    def isotropic(self) -> Basis:
        return self._isotropic

    def spec(self) -> dict[str, Any]:
        """A model stores the two parts separately, and this is the one that its value is made of."""
        return self.isotropic.spec()

    def __reduce__(self) -> tuple[Any, ...]:
        return JointBasis, (self.isotropic, self.azimuthal)

    def rows(self, arcs: Arcs, ln_weight: Floats | None = None) -> sparse.csr_array:
        """These are sparse even beside harmonics, since most of the columns are those of cells."""
        assert ln_weight is None, LINEAR_ONLY
        return sparse.hstack([sparse.csr_array(self.isotropic.rows(arcs)), self.azimuthal.rows(arcs)], format="csr")

    @cached_property
    def anisotropy_penalty(self) -> sparse.csr_array:
        """The matrix D such that |Dc|² is the roughness of the 2ψ terms plus their mean square."""
        penalty = sparse.vstack([self.azimuthal.roughness(), self.azimuthal.norm()])
        return sparse.hstack([sparse.csr_array((penalty.shape[0], self.isotropic.size)), penalty], format="csr")

    def evaluate(self, points: Floats) -> sparse.csr_array:
        return self._widened(self.isotropic.evaluate(points))

    def sampling_matrix(self, points: Floats) -> sparse.csr_array:
        return self._widened(self.isotropic.sampling_matrix(points))

    def roughness(self) -> sparse.csr_array:
        return self._widened(self.isotropic.roughness())

    def norm(self) -> sparse.csr_array:
        return self._widened(self.isotropic.norm())

    def constant(self) -> Floats:
        return np.pad(self.isotropic.constant(), (0, self.azimuthal.size))

    def on_grid(self, coefficients: Floats, lat_deg: Floats, lon_deg: Floats) -> Floats:
        return self.isotropic.on_grid(coefficients[:, : self.isotropic.size], lat_deg, lon_deg)

    def variance_on_grid(self, covariance: Floats, lat_deg: Floats, lon_deg: Floats) -> Floats:
        size = self.isotropic.size
        return self.isotropic.variance_on_grid(np.ascontiguousarray(covariance[:size, :size]), lat_deg, lon_deg)

    def mean_exp(self, arcs: Arcs, coefficients: Floats) -> Floats:
        raise TypeError(LINEAR_ONLY)

    def gaussian_factor(self, correlation_deg: float) -> Floats:
        raise TypeError(LINEAR_ONLY)

    def _widened(self, matrix: Matrix) -> sparse.csr_array:
        """Return a matrix of the isotropic basis with a column of zeros for each 2ψ term."""
        nothing = sparse.csr_array((matrix.shape[0], self.azimuthal.size))
        return sparse.hstack([sparse.csr_array(matrix), nothing], format="csr")
