"""The Earth's structure as a sum of random fields, one to each octave of size, whose variances are unknown.

A damped model misses part of the Earth, and how much depends on the Earth's spectrum, which need not be the one that
the damping supposes. Each field has the Gaussian covariance exp(−Δ²/2L²). Sums of them can be smooth or rough.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from qstore.arrays import Floats
from qstore.inverse.basis import Basis
from qstore.inverse.cell_basis import CellBasis
from qstore.inverse.harmonic_basis import HarmonicBasis
from qstore.inverse.spline_basis import SplineBasis

MOST_SCALES = 8
BUMP_REACH = 2.2
"""A bump is cut at this many correlation lengths, where it has fallen below 1 %."""


@dataclass(frozen=True)
class EarthScale:
    """A field of unit variance, whose coefficients are `factor` @ z for independent z of unit variance."""

    length_deg: float
    factor: sparse.csr_array  # shape (coefficients, any)
    omitted: float  # the share of its variance that is too fine for the basis
    overlap: float  # about how many columns of the factor are so alike that they count as one
    least_variance: float = 0.0  # for a field of which the data see too little to show that it is smaller


@dataclass(frozen=True)
class EarthSpectrum:
    """The scales of one field, from the shortest to the longest, and what is known of it without the data.

    `whitening` undoes the smoothing of a solution, so that its short scales are not hidden by its long ones: it is the
    matrix of the penalty, or one like it. `sharpening` gives the coefficients that would be read as the true field.
    """

    scales: list[EarthScale]
    usual_rms: float  # of such a field in the Earth; the data overrule it wherever they can
    whitening: sparse.csr_array
    sharpening: sparse.csr_array

    def times(self, factor: float) -> "EarthSpectrum":
        """Return the spectrum of a field that is usually that many times as large."""
        return replace(self, usual_rms=self.usual_rms * factor)


def earth_spectrum(basis: Basis, usual_rms: float) -> EarthSpectrum:
    """Return the scales of a map, from the finest that its basis holds to half the width of its region."""
    wavenumber = math.sqrt(4 * math.pi * basis.size / basis.region.area_sr)  # the highest, per radian
    shortest_deg = math.degrees(1 / wavenumber)
    longest_deg = min(math.degrees(math.sqrt(basis.region.area_sr)) / 2, 45.0)
    count = int(np.clip(1 + round(math.log2(longest_deg / shortest_deg)), 1, MOST_SCALES))

    scales = []
    for length_deg in np.geomspace(shortest_deg, max(longest_deg, shortest_deg), count).tolist():
        omitted = math.exp(-0.5 * (length_deg / shortest_deg) ** 2)
        if isinstance(basis, HarmonicBasis):
            factor = sparse.diags_array(basis.gaussian_factor(length_deg), format="csr")
            scales.append(EarthScale(length_deg, factor, omitted, overlap=1.0))
        else:
            scales.append(EarthScale(length_deg, _bumps(basis, length_deg), omitted, overlap=2.0))

    roughness = basis.roughness()
    laplacian = (roughness.T @ roughness).tocsr()
    sharpening = sparse.eye_array(basis.size, format="csr")
    if isinstance(basis, CellBasis):
        # Averaging over cells of side h, and reading linearly between them, adds h²∇²/8 of a field to it.
        sharpening = sharpening + laplacian / 8
    return EarthSpectrum(scales, usual_rms, laplacian, sharpening)


def _bumps(basis: Basis, length_deg: float) -> sparse.csr_array:
    """Return evenly spaced Gaussian bumps as the means over cells, or over splines, with shape (size, bumps)."""
    assert isinstance(basis, CellBasis | SplineBasis)
    places: Floats = basis.centres() if isinstance(basis, CellBasis) else basis.knots

    # Averaging over a cell lengthens a field's correlation and lowers its variance.
    averaged_deg = math.hypot(length_deg, basis.resolution_deg / math.sqrt(6))
    centres = places
    if averaged_deg > 1.1 * basis.resolution_deg:
        centres = CellBasis(averaged_deg, basis.region.grown(averaged_deg + basis.resolution_deg)).centres()

    width_rad = math.radians(averaged_deg)
    near = KDTree(places).sparse_distance_matrix(KDTree(centres), BUMP_REACH * width_rad, output_type="ndarray")
    values = np.exp(-((near["v"] / width_rad) ** 2))
    values *= length_deg / averaged_deg / np.sqrt(np.bincount(near["i"], values**2))[near["i"]]
    return sparse.csr_array((values, (near["i"], near["j"])), (len(places), len(centres)))
