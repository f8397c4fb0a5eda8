"""The [inversion] keys of vs-profile."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from qstore.methods.settings import Errors, InversionSettings
from qstore.settings import Auto, Count, NonNegative, Positive
from qstore.waveforms.curves import DEFAULT_SIGMA_KM_S

PerLayer = Annotated[
    Auto | Annotated[list[NonNegative], Field(min_length=1, max_length=200)],
    BeforeValidator(lambda value: [value] if isinstance(value, int | float) else value),
]
VpOverVs = Annotated[float, Field(ge=1.42, le=10)]
"""Below √2, Poisson's ratio would be negative."""


class VsProfileSettings(InversionSettings):
    # The starting model: a crust under water on the mantle of ak135, or a file of layers.
    start: Annotated[str, Field(min_length=1)] = "ak135"
    water_km: Annotated[float, Field(ge=0, le=12)] = 0.0
    crust_thickness_km: PerLayer = "auto"
    crust_vs_km_s: PerLayer = "auto"
    bottom_km: Positive = 200.0  # the top of the half-space

    # The starting layers themselves. Every version records them, and when given they overrule the keys above.
    start_top_km: PerLayer = "auto"
    start_vs_km_s: PerLayer = "auto"
    moho_km: Auto | NonNegative = "auto"

    crust_vp_vs: VpOverVs = 1.80
    mantle_vp_vs: VpOverVs = 1.88
    spherical: bool = False  # whether to correct for the Earth's curvature

    default_sigma_km_s: Positive = DEFAULT_SIGMA_KM_S  # for measurements that have no error
    min_sigma_km_s: NonNegative = 0.01  # the least error of a point of the mean curve
    errors: Errors = "shared"  # whether neighbouring events, and neighbouring periods, share their errors
    damping: Positive = 1.0  # in s/km: a change of 1/damping km/s in a layer costs as much as a residual of one σ
    smoothing: NonNegative = 10.0  # in s/km: the same for the step between the changes of adjacent layers
    max_iterations: Annotated[int, Field(ge=1, le=1000)] = 30
    realisations: Annotated[int, Field(ge=0, le=10_000)] = 100  # inversions with noise added, whose scatter is `std`
    seed: Count = 0
