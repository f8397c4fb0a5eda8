"""The interface of a basis: a way to describe a field on the sphere by a vector of coefficients."""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from qstore.arrays import Floats
from qstore.earth.region import Region
from qstore.earth.sphere import Arcs, unit_vectors
from qstore.errors import SolverError
from qstore.parallel.threads import in_threads, slices

Matrix: TypeAlias = Floats | sparse.csr_array
MAX_UNKNOWNS = 2_000_000


class Basis(ABC):
    """Functions Bⱼ on the sphere, with which coefficients c describe the field m = Σ cⱼ Bⱼ.

    The field is zero outside `region`, so a model keeps its reference value there. Points are always unit vectors,
    with shape (points, 3).
    """

    size: int  # the number of functions, and so of coefficients
    region: Region
    resolution_deg: float  # about the size of the smallest feature that the basis can describe

    @property
    def isotropic(self) -> "Basis":
        """The basis of the field itself, without any terms that depend on the azimuth of a path."""
        return self

    @abstractmethod
    def spec(self) -> dict[str, Any]:
        """Return the plain data that is stored with a model, from which `bases.from_spec` makes this basis again."""

    @abstractmethod
    def __reduce__(self) -> tuple[Any, ...]:
        """Return the class and its arguments. A cluster's worker makes the basis anew, and is not sent its tables."""

    @abstractmethod
    def evaluate(self, points: Floats) -> Matrix:
        """Return every Bⱼ at every point, with shape (points, size)."""

    @abstractmethod
    def rows(self, arcs: Arcs, ln_weight: Floats | None = None) -> Matrix:
        """Return the average of every Bⱼ along every arc, with shape (arcs, size).

        If `ln_weight` holds the coefficients of a field m, the averages are those of Bⱼ exp(m). They are the
        derivatives of `mean_exp` by the coefficients.
        """

    @abstractmethod
    def mean_exp(self, arcs: Arcs, coefficients: Floats) -> Floats:
        """Return the average of exp(m) along every arc, from shape (fields, size) to (arcs, fields)."""

    @abstractmethod
    def roughness(self) -> sparse.csr_array:
        """Return a matrix D such that |Dc|² is ∫ |∇m|² dΩ.

        In two dimensions that integral has no unit of length, so a damping means the same at every size of cell.
        """

    @abstractmethod
    def norm(self) -> sparse.csr_array:
        """Return a matrix D such that |Dc|² is the mean of m² over the region."""

    @abstractmethod
    def gaussian_factor(self, correlation_deg: float) -> Floats:
        """Return a square root F of the Gaussian prior, with shape (size, directions), or a vector if F is diagonal.

        If z is white noise of unit variance, the field with coefficients c = Fz has the covariance exp(−Δ²/2L²)
        between points a distance Δ apart, where L is `correlation_deg`.
        """

    def sampling_matrix(self, points: Floats) -> Matrix:
        """Return the matrix, of shape (points, size), that gives a map's values as they are sampled and drawn.

        It is `evaluate`, unless a basis smooths its functions for display.
        """
        return self.evaluate(points)

    def constant(self) -> Floats:
        """Return the coefficients of the field that is 1 throughout the region."""
        return np.ones(self.size)

    def values(self, coefficients: Floats, points: Floats) -> Floats:
        """Return the fields at the points, by `sampling_matrix`, from shape (fields, size) to (points, fields)."""

        def values_at(part: slice) -> Floats:
            return self.sampling_matrix(points[part]) @ coefficients.T

        return np.concatenate(in_threads(values_at, slices(len(points), 4096)))

    def on_grid(self, coefficients: Floats, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Return the fields on a geographic grid, from shape (fields, size) to (fields, lat, lon)."""
        points = unit_vectors(lat_deg[:, None], lon_deg).reshape(-1, 3)
        return self.values(coefficients, points).T.reshape(-1, len(lat_deg), len(lon_deg))

    def variance_on_grid(self, covariance: Floats, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Return the variance of a field on a geographic grid, with shape (lat, lon).

        It is bᵀCb, where C is the covariance of the coefficients and b is a point's row of `sampling_matrix`.
        """
        points = unit_vectors(lat_deg[:, None], lon_deg).reshape(-1, 3)

        def variance_at(part: slice) -> Floats:
            rows = self.sampling_matrix(points[part])
            return (rows * (rows @ covariance)).sum(axis=1)

        variance = np.concatenate(in_threads(variance_at, slices(len(points), 1024)))
        return variance.reshape(len(lat_deg), len(lon_deg))


def check_size(region: Region, cell_deg: float, key: str = "cell_deg") -> None:
    """Refuse cells or splines that are too fine for their region, before any of them is made."""
    count = region.area_sr / np.radians(cell_deg) ** 2
    if count > MAX_UNKNOWNS:
        # The advice has 5 % to spare, because it is printed to only two digits.
        allowed_cell_deg = cell_deg * np.sqrt(count / MAX_UNKNOWNS) * 1.05
        raise SolverError(
            f"{key} = {cell_deg:g} gives {count:,.0f} unknowns, above the limit of {MAX_UNKNOWNS:,}. "
            f"Set inversion.{key} to {allowed_cell_deg:.2g} or more, or a smaller inversion.region."
        )
