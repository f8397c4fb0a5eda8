"""How a datum's noise depends on the length of its path, and on the number of curves that were averaged into it.

    σ = σ_d (length / median length)^(−distance_exponent) curves^(−cluster_exponent)

A fixed error in amplitude gives a distance exponent of 1, and a fixed error in Q gives 0. Independent errors give a
cluster exponent of ½, and errors that a cluster's curves all share give 0.
"""

from typing import NamedTuple

import numpy as np

from qstore.arrays import Floats
from qstore.methods.q_map.problem import PeriodData

VARIANCE_OF_LN_SIZE = np.pi**2 / 8
"""That of ln |r| for a Gaussian r."""


class NoiseLaw(NamedTuple):
    distance_exponent: float
    cluster_exponent: float


USUAL_LAW = NoiseLaw(0.0, 0.25)
USUAL_SPREAD = NoiseLaw(0.3, 0.15)
"""Where the residuals cannot tell, the exponents stay within about this of the usual ones."""
STEEPEST_LAW = NoiseLaw(1.5, 0.5)


def noise_law(data: PeriodData, residual: Floats) -> NoiseLaw:
    """Return the exponents that best fit ln |residual|, on which outliers have little pull."""
    ln_factors = np.log([data.relative_length, data.curves])
    ln_factors -= ln_factors.mean(axis=1, keepdims=True)
    ln_size = np.log(np.maximum(np.abs(residual), 1e-3 * np.median(np.abs(residual)) + 1e-12))

    stiffness = VARIANCE_OF_LN_SIZE / np.square(USUAL_SPREAD)
    normal = ln_factors @ ln_factors.T + np.diag(stiffness)
    exponents = np.linalg.solve(normal, stiffness * USUAL_LAW - ln_factors @ ln_size)
    return NoiseLaw(*np.clip(exponents, 0, STEEPEST_LAW).tolist())
