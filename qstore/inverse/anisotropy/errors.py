"""Simulated errors with 2ψ terms: Earths that are anisotropic too, and the error of the terms themselves.

The anisotropy of those Earths leaks into the isotropic map, and their isotropic structure into the 2ψ terms, so the
errors of both allow for the trade-off between them.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from qstore.arrays import Floats
from qstore.earth.sphere import unit_vectors
from qstore.inverse.anisotropy.joint_basis import JointBasis
from qstore.inverse.appraisal import OutputGrid
from qstore.inverse.errors.earth import EarthSpectrum, earth_spectrum
from qstore.inverse.errors.simulation import ErrorSamples
from qstore.parallel.threads import slices

USUAL_TERM = 0.005
"""Each 2ψ term usually has about this rms, as a share of the mean slowness. That is 1.4 % from peak to peak."""


def joint_spectra(basis: JointBasis, isotropic: EarthSpectrum) -> tuple[EarthSpectrum, EarthSpectrum]:
    """Return the spectrum of the isotropic map and that of the 2ψ terms, both as coefficients of the joint basis."""
    cells = basis.azimuthal
    of_one_term = earth_spectrum(cells.cells, USUAL_TERM)
    laplacian = (cells.roughness().T @ cells.roughness()).tocsr()
    of_both_terms = replace(
        of_one_term,
        scales=[replace(scale, factor=cells.for_both_terms(scale.factor.T).T) for scale in of_one_term.scales],
        whitening=laplacian,
        sharpening=cells.for_both_terms(of_one_term.sharpening),
    )
    return _placed(isotropic, 0, basis.size), _placed(of_both_terms, basis.isotropic.size, basis.size)


def std_of_terms(samples: ErrorSamples, grid: OutputGrid) -> Floats:
    """Return the rms error of the two terms, with shape (lat, lon), from draws with the `joint_spectra`."""
    assert isinstance(grid.basis, JointBasis)
    cells = grid.basis.azimuthal
    errors = np.vstack([samples.of_noise, samples.recovered - samples.earths])[:, -cells.size :].T
    nodes = unit_vectors(grid.lat_deg[:, None], grid.lon_deg).reshape(-1, 3)

    squares = [
        sum(np.sum((matrix @ errors) ** 2, axis=1) for matrix in cells.sampling_matrices(nodes[part]))
        for part in slices(len(nodes), 8192)
    ]
    variance = np.concatenate(squares) / (2 * len(samples.earths)) + samples.omitted_variance[1]
    return np.sqrt(variance).reshape(len(grid.lat_deg), -1)


def _placed(spectrum: EarthSpectrum, first: int, size: int) -> EarthSpectrum:
    """Return a spectrum as that of a run of coefficients, from `first` on, among `size` in all."""
    place = sparse.eye_array(size, spectrum.whitening.shape[0], k=-first, format="csr")
    return replace(
        spectrum,
        scales=[replace(scale, factor=place @ scale.factor) for scale in spectrum.scales],
        whitening=place @ spectrum.whitening @ place.T,
        sharpening=place @ spectrum.sharpening @ place.T,
    )
