"""What the Earth's attenuation is taken to be like in three dimensions, for the part of it that a model misses.

It is the sum of two random fields: lateral structure, and a departure of the radial average from the reference. The
data give the size and the spectrum of the first. Surface waves see only a few broad layers, and little below 300 or
400 km, so how either field varies with depth has to be assumed.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qstore.arrays import Floats
from qstore.inverse.errors.earth import EarthScale, EarthSpectrum, earth_spectrum
from qstore.models.volume import VolumeBasis

USUAL_ANOMALY = 0.3
"""Until the data say otherwise, lateral structure has an rms of this share of the reference's mean 1/Qμ."""
LEAST_RADIAL_ANOMALY = 0.6
"""By about this share, PREM, the radial average of QRFSI12 and a constant differ from each other above 200 km.

There is only one radial profile, so the data can show that its departure is larger than this, but not that the layers
which they do not resolve are smaller.
"""
VERTICAL_CORRELATION_KM = 100.0
"""This is L in exp(−d²/2L²) for lateral structure, and in exp(−d/L) for the radial average, which has sharp layers."""
STRENGTH_AT_DEPTH_KM = {200.0: 1.0, 300.0: 0.5}
"""Both fields weaken so with depth, as in those models, and keep their last strength down to the last knot."""


@dataclass(frozen=True)
class EarthField:
    """One of the fields. Its coefficients are `in_depth`, of shape (radial splines, any), times independent maps."""

    spectrum: EarthSpectrum
    in_depth: Floats


def earth_fields(basis: VolumeBasis) -> list[EarthField]:
    """Return the radial field and, if the basis can vary laterally, the lateral one."""
    knots_km = np.array(basis.splines.knots_km)
    apart = np.abs(knots_km[:, None] - knots_km) / VERTICAL_CORRELATION_KM
    strength = np.interp(knots_km, list(STRENGTH_AT_DEPTH_KM), list(STRENGTH_AT_DEPTH_KM.values()))
    level = float(np.mean(basis.profile(basis.depths_km)))
    of_map = earth_spectrum(basis.lateral, USUAL_ANOMALY * level)

    radial_rms, constant = LEAST_RADIAL_ANOMALY * level, sparse.csr_array(basis.lateral.constant()[:, None])
    uniform = EarthScale(180.0, constant, omitted=0.0, overlap=1.0, least_variance=radial_rms**2)
    radial = _field(
        replace(of_map, scales=[uniform], usual_rms=radial_rms), np.outer(strength, strength) * np.exp(-apart)
    )
    if basis.lateral.size == 1:
        return [radial]

    return [radial, _field(of_map, np.outer(strength, strength) * np.exp(-(apart**2) / 2))]


def _field(of_map: EarthSpectrum, covariance: Floats) -> EarthField:
    """Return the field that has a map's spectrum, and that covariance between the radial splines."""
    values, vectors = np.linalg.eigh(covariance)
    in_depth = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T  # unlike the vectors, this root is unique
    in_depth[np.abs(in_depth) < 1e-3] = 0

    # The data see about two independent layers of a field, however many splines it has.
    layers = max(1.0, np.count_nonzero(in_depth.any(axis=0)) / 2)
    scales = [
        replace(scale, factor=_in_layers(in_depth, scale.factor), overlap=scale.overlap * layers)
        for scale in of_map.scales
    ]
    each_spline = np.eye(len(in_depth))
    whitening, sharpening = (_in_layers(each_spline, matrix) for matrix in (of_map.whitening, of_map.sharpening))
    return EarthField(replace(of_map, scales=scales, whitening=whitening, sharpening=sharpening), in_depth)


def _in_layers(in_depth: Floats, lateral: sparse.csr_array) -> sparse.csr_array:
    return sparse.kron(sparse.csr_array(in_depth), lateral, format="csr")
