"""The [inversion] keys of the 1-D profile method."""

from typing import Annotated, ClassVar

from pydantic import BeforeValidator, Field

from qstore.recipes.sections import Auto, Count, Inversion, NonNegative, Positive

ARRAY_VELOCITY = "array_phase_velocity_km_s"
"""The phase velocity under an array. It is no average along the path from the event, so no map may take it."""

Layers = Annotated[
    Auto | Annotated[list[NonNegative], Field(min_length=1, max_length=200)],
    BeforeValidator(lambda value: [value] if isinstance(value, int | float) else value),
]
VpOverVs = Annotated[float, Field(ge=1.42, le=10)]


class VsProfile(Inversion):
    QUANTITIES: ClassVar[list[list[str]]] = [[ARRAY_VELOCITY], ["phase_velocity_km_s"]]
    DATUM = "value"
    ALONG_PATHS = False

    start: Annotated[str, Field(min_length=1)] = "ak135"
    water_km: Annotated[float, Field(ge=0, le=12)] = 0.0
    crust_thickness_km: Layers = "auto"
    crust_vs_km_s: Layers = "auto"
    bottom_km: Positive = 200.0
    start_top_km: Layers = "auto"
    start_vs_km_s: Layers = "auto"
    moho_km: Auto | NonNegative = "auto"
    crust_vp_vs: VpOverVs = 1.80
    mantle_vp_vs: VpOverVs = 1.88
    spherical: bool = False
    default_sigma_km_s: Positive = 0.02
    min_sigma_km_s: NonNegative = 0.01
    damping: Positive = 1.0
    smoothing: NonNegative = 10.0
    max_iterations: Annotated[int, Field(ge=1, le=1000)] = 30
    realisations: Annotated[int, Field(ge=0, le=10_000)] = 100
    seed: Count = 0

    @property
    def engine(self) -> str:
        return "profile"


METHODS: dict[str, type[Inversion]] = {"vs-profile": VsProfile}
