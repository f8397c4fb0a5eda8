"""The Gaussian prior of a Q map, and the curvature that it makes together with the data.

A map's coefficients are c = Fz, where the entries of z are independent under the prior, and the first is the map's
level. All misfits are in units of the data's variance, so the size of the prior enters only as the ratio σ_m / σ_d.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from qstore.arrays import Floats
from qstore.errors import SolverError
from qstore.inverse import symmetric
from qstore.inverse.basis import Basis
from qstore.inverse.solvers import Regulariser

LEVEL_RATIO = 100.0
"""The prior of the map's level is this many times σ_d, whatever σ_m is. That leaves the level to the data."""
LEAST_SAY = 1e-6
"""The data have no say where they add less than this share to the prior's precision."""


def prior_widths(size: int, ratio: float) -> Floats:
    """Return the prior standard deviation of each entry of z, in units of σ_d."""
    return np.append(LEVEL_RATIO, np.full(size - 1, ratio))


@dataclass(frozen=True)
class Correlation:
    """A square root F of the prior's covariance for σ_m = 1: a matrix, or a vector if it is diagonal."""

    factor: Floats

    @classmethod
    def of(cls, basis: Basis, length_deg: float) -> "Correlation":
        """Return the Gaussian exp(−Δ²/2L²), with a constant first and the finest structure last."""
        factor, level = basis.gaussian_factor(length_deg), basis.constant()
        return cls(np.append(level[0], factor[1:]) if factor.ndim == 1 else np.column_stack([level, factor[:, ::-1]]))

    @property
    def size(self) -> int:
        """The length of z."""
        return self.factor.shape[-1]

    def expand(self, z: Floats) -> Floats:
        """Return Fz, for a vector or for each column of a matrix."""
        return (self.factor * z.T).T if self.factor.ndim == 1 else self.factor @ z

    def reduce(self, coefficients: Floats) -> Floats:
        """Return Fᵀc, for a vector or for each column of a matrix."""
        return self.expand(coefficients) if self.factor.ndim == 1 else self.factor.T @ coefficients

    def reduce_normal(self, normal: Floats) -> Floats:
        """Return FᵀNF for a symmetric N. Only the upper triangle of either counts."""
        if self.factor.ndim == 1:
            reduced = normal.copy()
            symmetric.rescale(reduced, self.factor)
            return reduced
        return self.factor.T @ symmetric.filled(normal) @ self.factor

    def regulariser(self, ratio: float) -> Regulariser:
        """Return the prior with that ratio σ_m / σ_d, as the shared solvers take it."""
        return Regulariser.of_prior(self.factor * prior_widths(self.size, ratio))


class Curvature:
    """The matrix H of data and prior together, factorised, given `reduced` = FᵀNF for the data's normal matrix N.

    The last entries of z are the finest structure. Those on which the data have next to no say are left to the prior,
    which makes a long correlation length far cheaper than a short one.
    """

    def __init__(self, reduced: Floats, ratio: float) -> None:
        self._precision = prior_widths(len(reduced), ratio) ** -2
        self._count = count = 1 + int(np.flatnonzero(reduced.diagonal() > LEAST_SAY * self._precision).max(initial=0))

        self._upper = reduced[:count, :count].copy()
        self._upper[np.diag_indices(count)] += self._precision[:count]
        if not symmetric.factorise(self._upper):
            raise SolverError(
                "the prior is too wide for the noise, so the map is not determined. "
                "Set a smaller inversion.model_sigma or a larger inversion.data_sigma."
            )

    def solve(self, right: Floats) -> Floats:
        """Return H⁻¹ times a vector."""
        solution = right / self._precision
        solution[: self._count] = lapack.dpotrs(self._upper.T, right[: self._count], lower=1)[0]
        return solution

    def resolved_count(self) -> float:
        """Return how many unknowns the data determine, which is the trace of the resolution matrix."""
        return self._count - float(symmetric.inverse_diagonal(self._upper.copy()) @ self._precision[: self._count])
