"""The variance of each kind of noise and of each scale of the Earth, from the power of its pattern in the data.

This is the estimation of variance components by quadratic forms (Rao 1971). The power Tᵢ of pattern i, in the
residuals or in the solution, has the expectation Σⱼ Fᵢⱼ θⱼ, where θⱼ is the variance of component j, and F comes from
simulation. F thus accounts for the noise that a model absorbs, and for the structure that it leaves in the residuals.

Each Tᵢ is taken to be a scaled χ², and ln θ to have a broad Gaussian prior, which settles what the data cannot.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from qstore.arrays import Floats
from qstore.inverse.errors.earth import EarthSpectrum

USUAL_SHARED_VARIANCE = 0.02
"""Before the data are seen, each shared kind of noise is expected to have this share of the residuals' variance."""
NOISE_SPREAD = 2.5
"""This and the next three are standard deviations of ln θ in the prior."""
LEVEL_SPREAD = 2.5  # of the whole spectrum
SLOPE_SPREAD = 0.7  # per octave
BEND_SPREAD = 0.7  # of the change of slope from one octave to the next
USUAL_SLOPE = 0.7
"""ln θ is expected to rise by this for each octave of length: variance in proportion to length."""
LEAST_RELATIVE_ERROR = 0.02
"""No power is matched more closely than this, since the patterns are only an approximation."""
STEPS = 300
"""The number of steps is fixed, so that the result is a smooth function of the data and replays to rounding."""


def fit_variances(
    power: Floats, freedom: Floats, per_variance: Floats, noise_count: int, spectra: Sequence[EarthSpectrum]
) -> Floats:
    """Return the most probable θ: those of `noise_count` kinds of noise, and then those of each spectrum's scales.

    `power` holds each Tᵢ, `freedom` its degrees of freedom, and `per_variance` is F.
    """
    mean, covariance = _prior(noise_count, spectra)
    precision = linalg.inv(covariance)

    seen = (power > 0) & (per_variance.sum(axis=1) > 0)
    power, per_variance = power[seen], per_variance[seen]
    weight = 1 / (2 / freedom[seen] + LEAST_RELATIVE_ERROR**2)

    # Fisher's scoring, in short steps.
    ln_variance = mean.copy()
    for _ in range(STEPS):
        contributions = per_variance * np.exp(ln_variance)
        expected = contributions.sum(axis=1)
        share = contributions / expected[:, None]

        # The logarithm is the χ²'s own score near the answer, and unlike that it is bounded far from it.
        ratio = power / expected
        excess = np.where(ratio < np.e, ratio - 1, np.e * np.log(ratio) - 1)
        gradient = share.T @ (weight * excess) - precision @ (ln_variance - mean)
        step = np.linalg.solve(share.T @ (weight[:, None] * share) + precision, gradient)
        ln_variance += 0.3 * step / np.sqrt(1 + step @ step / 9)
    return np.exp(ln_variance)


def _prior(noise_count: int, spectra: Sequence[EarthSpectrum]) -> tuple[Floats, Floats]:
    """Return the mean and covariance of ln θ. The first kind of noise is the independent one."""
    means = [np.log(np.append(1.0, np.full(noise_count - 1, USUAL_SHARED_VARIANCE)))]
    covariances = [NOISE_SPREAD**2 * np.eye(noise_count)]

    for spectrum in spectra:
        octave = np.log2([scale.length_deg for scale in spectrum.scales])
        octave -= octave.mean()
        shape = np.exp(USUAL_SLOPE * octave)
        means.append(np.log(spectrum.usual_rms**2 * shape / shape.sum()))

        # A bend at an octave tilts the part of the spectrum that lies beyond it, seen from the middle.
        beyond = np.maximum(np.sign(octave) * (octave[:, None] - octave), 0)
        bends = BEND_SPREAD**2 * (beyond @ beyond.T + np.eye(len(octave)))
        covariances.append(LEVEL_SPREAD**2 + SLOPE_SPREAD**2 * np.outer(octave, octave) + bends)
    return np.concatenate(means), linalg.block_diag(*covariances)
