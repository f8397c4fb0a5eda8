"""The [inversion] keys of the three-dimensional methods."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from qstore.recipes.sections import AmplitudeMap, Auto, Count, Inversion, NonNegative, Positive, Solved, period_key

KNOTS_KM = [24.4, 75.0, 150.0, 225.0, 300.0, 410.0, 530.0, 650.0]
DEEPEST_KM = 2891


def _rising(depths_km: list[float]) -> list[float]:
    if not all(upper < lower for upper, lower in pairwise(depths_km)) or depths_km[-1] > DEEPEST_KM:
        raise ValueError(f"rising depths, down to {DEEPEST_KM} km at most")
    return depths_km


def _depth_text(key: str) -> str:
    try:
        if 0 <= float(key) <= DEEPEST_KM:
            return period_key(float(key))
    except ValueError:
        pass
    raise ValueError(f"depths in km as keys, not {key!r}")


def _shortest_first(lengths_km: list[float]) -> list[float]:
    if lengths_km[0] > lengths_km[1]:
        raise ValueError("the shortest first")
    return lengths_km


ByDepth = Annotated[dict[Annotated[str, AfterValidator(_depth_text)], Positive], Field(min_length=1)]
Pair = Annotated[list[Positive], Field(min_length=2, max_length=2)]


class Volume(Solved):
    QUANTITIES = AmplitudeMap.QUANTITIES
    DATUM = "ln_amplitude"
    basis: Literal["harmonics", "splines", "cells"] = "harmonics"
    degree: Count = 12
    cell_deg: Annotated[float, Field(ge=1, le=69)] = 8.0
    knots_km: Annotated[list[NonNegative], Field(min_length=2, max_length=50), AfterValidator(_rising)] = KNOTS_KM
    kernels: str = ""
    kernels_sha256: Annotated[str, Field(pattern="^([0-9a-f]{64})?$")] = ""
    reference_q_mu: Literal["earth"] | Positive | ByDepth = 146.0
    reference_model: str = ""
    crust_q_mu: Positive = 600.0
    crust_model: str = ""
    spreading: Literal["auto", "cylindrical", "spherical", "none"] = "auto"
    source_terms: bool = True
    receiver_terms: bool = True
    weights: Literal["equal", "path-length", "sigma"] = "equal"
    redundancy_deg: Annotated[float, Field(ge=0, le=30)] = 0.0
    damping: Auto | NonNegative = "auto"
    held_out: bool = True
    error_samples: Annotated[int, Field(ge=0, le=1000)] = 0

    @property
    def engine(self) -> str:
        return "volume"


class SmoothVolume(Volume):
    vertical_damping: Auto | NonNegative = "auto"


class ScaledVelocity(SmoothVolume):
    velocity_model: str = ""
    scaling: Literal["constant", "by-depth"] = "constant"


class CorrelatedVolume(Volume):
    basis: Literal["splines"] = "splines"
    correlation_km: Auto | Annotated[Pair, AfterValidator(_shortest_first)] = "auto"
    vertical_correlation_km: Pair = Field([50.0, 150.0])


METHODS: dict[str, type[Inversion]] = {
    "smooth-volume": SmoothVolume,
    "scaled-velocity": ScaledVelocity,
    "correlated-volume": CorrelatedVolume,
}
