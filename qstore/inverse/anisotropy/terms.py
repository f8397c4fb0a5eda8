"""The names of the grids of anisotropy, and how its strength and fast direction follow from its two terms."""

import numpy as np

from qstore.arguments import argument
from qstore.arrays import Floats
from qstore.errors import InputError

COS = "anisotropy_cos_percent"
SIN = "anisotropy_sin_percent"
STRENGTH = "anisotropy_percent"
FAST_AZIMUTH = "fast_azimuth_deg"
STRENGTH_STD = "anisotropy_std_percent"
AZIMUTHAL_COVERAGE = "azimuthal_coverage"

MASKED_BY_AZIMUTHS = (COS, SIN, STRENGTH, FAST_AZIMUTH)
LEAST_AZIMUTHAL_COVERAGE = 5.0
"""Where the paths are worth fewer than this many that are spread evenly in azimuth, anisotropy is masked."""


def strength_percent(cos_percent: Floats, sin_percent: Floats) -> Floats:
    """Return the fastest velocity less the slowest, in percent of the isotropic one: twice the 2ψ amplitude."""
    return 2 * np.hypot(cos_percent, sin_percent)


def fast_azimuth_deg(cos_percent: Floats, sin_percent: Floats) -> Floats:
    """Return the azimuth of the fastest velocity, clockwise from north, in the range [0, 180)."""
    return np.degrees(np.arctan2(sin_percent, cos_percent)) / 2 % 180 % 180


FROM_TERMS = {STRENGTH: strength_percent, FAST_AZIMUTH: fast_azimuth_deg}
"""These are never interpolated themselves: halfway from 179° to 1° is not 90°."""


def check_unfiltered(variable: str, *, degrees: bool, percent: bool = False) -> None:
    """Refuse to treat a grid of anisotropy as a plain field, which has harmonics and a mean."""
    if variable in MASKED_BY_AZIMUTHS and (degrees or percent):
        raise InputError(
            f"{variable} is part of a field with a direction, which has no plain mean or harmonics. "
            f"Leave out {argument('degrees' if degrees else 'percent')}."
        )
