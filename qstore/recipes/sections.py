"""The keys of a recipe, their types and their defaults."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

Auto = Literal["auto"]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=0)]


def _period_text(key: str) -> str:
    try:
        if 0 <= float(key) < float("inf"):
            return period_key(float(key))
    except ValueError:
        pass
    raise ValueError(f"{key!r} is not a period in seconds")


def period_key(period_s: float) -> str:
    return repr(float(period_s)).removesuffix(".0")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) or value == "auto" else [value]


def _box(value: list[float]) -> list[float]:
    if len(value) != 4 or not -90 <= value[2] < value[3] <= 90 or max(map(abs, value[:2])) > 540:
        raise ValueError("give [west, east, south, north] in degrees, with south below north")
    return value


Period = Annotated[str, AfterValidator(_period_text)]
PerPeriod = Auto | Positive | Annotated[dict[Period, Positive], Field(min_length=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Rule(Section):
    name: Annotated[str, Field(min_length=1)]
    keep: Annotated[str, Field(min_length=1)]
    if_missing: Literal["keep", "reject", "error"] = "error"


class Selection(Section):
    quantity: Annotated[Auto | Annotated[list[str], Field(min_length=1)], BeforeValidator(_listed)] = "auto"
    wave: Annotated[str, AfterValidator(str.lower)] = "auto"
    mode: Literal["auto", "any"] | Count = "auto"
    periods_s: Annotated[list[Positive], BeforeValidator(_listed)] = []
    rules: Annotated[list[Rule], Field(max_length=50)] = []
    derive_source_sensitivity: bool = True
    min_per_event: Count | dict[Period, Count] = 0
    min_per_station: Count | dict[Period, Count] = 0


class Focusing(Section):
    model: str = ""
    degree: Annotated[int, Field(ge=2, le=120)] = 40


class Cluster(Section):
    radius_deg: Annotated[float, Field(ge=0, le=30)] = 0.0
    reject_outliers: bool = True


class Reference(Section):
    earth: str = "prem"
    phase_velocity_km_s: PerPeriod = "auto"
    group_velocity_km_s: PerPeriod = "auto"
    q_spatial: PerPeriod = "auto"
    q_temporal: PerPeriod = "auto"
    accept_any: bool = False


class Inversion(Section):
    """What every method has."""

    QUANTITIES: ClassVar[list[list[str]]]
    """The groups of quantities that it can take, the preferred first."""
    DATUM: ClassVar[Literal["slowness", "ln_amplitude", "ln_q", "value"]]
    """What it turns each measurement into."""
    ALONG_PATHS: ClassVar[bool] = True
    """False if a measurement belongs to a place, and needs no great circle."""

    method: str

    @property
    @abstractmethod
    def engine(self) -> str:
        """A name such as "damped", for the class DampedEngine in workflows/engine_damped.py."""


class Solved(Inversion):
    solver: Literal["auto", "cholesky", "lsqr"] = "auto"
    lsqr_tolerance: Annotated[float, Field(gt=0, le=1e-2)] = 1e-8
    max_lsqr_iterations: Annotated[int, Field(ge=1)] = 5000
    error_samples: Annotated[int, Field(ge=0, le=1000)] = 16


class Map(Solved):
    basis: Literal["auto", "cells", "splines", "harmonics", "constant"] = "auto"
    degree: Auto | Count = "auto"
    cell_deg: Auto | Annotated[float, Field(ge=1e-5, le=90)] = "auto"
    region: Literal["auto", "global"] | Annotated[list[float], AfterValidator(_box)] = "auto"


class Damped(Map):
    damping: Auto | NonNegative | dict[Period, NonNegative] = "auto"
    norm_damping: Auto | NonNegative | dict[Period, NonNegative] = "auto"
    weights: Literal["auto", "equal", "sigma"] = "auto"

    @property
    def engine(self) -> str:
        return "damped"


class Gaussian(Map):
    correlation_deg: Annotated[float, Field(gt=0, le=60)] = 10.0
    prior_fraction: Positive = 0.2
    model_sigma: Auto | Positive = "auto"
    data_sigma: Auto | Positive = "auto"
    reject_worsened: bool = True
    map_rejected: bool = False
    held_out_fraction: Annotated[float, Field(ge=0, le=0.5)] = 0.1


class VelocityMap(Damped, Gaussian):
    QUANTITIES = [["phase_velocity_km_s", "delay_s"], ["group_velocity_km_s"]]
    DATUM = "slowness"
    correlation_deg: Annotated[float, Field(ge=0, le=60)] = 0.0
    prior_fraction: Positive = 0.02
    reject_worsened: bool = False

    @property
    def engine(self) -> str:
        return "gaussian" if self.correlation_deg else "damped"


class AmplitudeMap(Damped):
    QUANTITIES = [["ln_amplitude_ratio"], ["amplitude"]]
    DATUM = "ln_amplitude"
    group_velocity_km_s: PerPeriod = "auto"
    spreading: Literal["auto", "cylindrical", "spherical", "none"] = "auto"
    source_terms: bool = True
    receiver_terms: bool = True
    weights: Literal["auto", "equal", "sigma"] = "equal"


class LogQMap(Gaussian):
    QUANTITIES = [["q_spatial"], ["q_temporal"], ["ln_amplitude_ratio"]]
    DATUM = "ln_q"
    iterations: Annotated[int, Field(ge=1, le=100)] = 1

    @property
    def engine(self) -> str:
        return "gaussian"


METHODS: dict[str, type[Inversion]] = {"velocity-map": VelocityMap, "amplitude-map": AmplitudeMap, "log-q-map": LogQMap}
