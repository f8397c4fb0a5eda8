"""The Gaussian covariance exp(-Δ²/2L²) (Adenis et al. 2017, eq. 5) as a factor of the coefficients."""

import math

import numpy as np
from scipy import linalg
from scipy.special import legendre_p_all, roots_legendre

from qstore.arrays import Floats
from qstore.errors import SolverError

MAX_POINTS = 8000


def spectrum(correlation_deg: float, degree: int) -> Floats:
    """C_l = 2π ∫ exp(-θ²/2L²) P_l(cos θ) sin θ dθ, the variance of each harmonic of degree l."""
    length_rad = math.radians(correlation_deg)
    reach_rad = min(math.pi, 9 * length_rad)
    nodes, weights = roots_legendre(64 + int(degree * reach_rad))
    theta = (nodes + 1) * reach_rad / 2
    integrand = np.exp(-0.5 * (theta / length_rad) ** 2) * np.sin(theta) * weights * reach_rad * np.pi
    # On a sphere the Gaussian is not quite positive definite: a very long one has tiny negative terms.
    return np.maximum(legendre_p_all(degree, np.cos(theta))[0] @ integrand, 0)


def degree_for(correlation_deg: float, omitted: float = 1e-5) -> int:
    """The degree beyond which only that share of the variance lies: 28 for 10°."""
    return max(4, math.ceil(math.sqrt(-2 * math.log(omitted)) / math.radians(correlation_deg)))


def factor_at(points: Floats, correlation_deg: float) -> Floats:
    """F with FFᵀ the covariance between the points, without the directions that have no variance."""
    if len(points) > MAX_POINTS:
        raise SolverError(
            f"a Gaussian prior on {len(points):,} cells or splines is above the limit of {MAX_POINTS:,}. "
            'Set a larger inversion.cell_deg, or inversion.basis = "harmonics".'
        )
    distance_rad = np.arccos(np.clip(points @ points.T, -1, 1))
    np.fill_diagonal(distance_rad, 0)
    variances, directions = linalg.eigh(np.exp(-0.5 * (distance_rad / math.radians(correlation_deg)) ** 2))
    kept = variances > 1e-8 * variances[-1]
    return directions[:, kept] * np.sqrt(variances[kept])
