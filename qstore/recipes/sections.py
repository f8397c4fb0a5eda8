"""The sections that every recipe has, whatever its method. The keys of [inversion] belong to each method."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from qstore.settings import Auto, Count, PeriodKey, PerPeriod, Positive, Settings


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) or value == "auto" else [value]


def _as_names(value: str | list[str]) -> str | list[str]:
    """Return several names as a list, and one or none as text. The shell gives a list as text, which has commas."""
    parts = value.strip("[]").split(",") if isinstance(value, str) else value
    names = list(dict.fromkeys(name for part in parts if (name := part.strip(" \"'"))))
    return names if len(names) > 1 else "".join(names)


class Rule(Settings):
    """A condition that a measurement must meet to be kept."""

    name: Annotated[str, Field(min_length=1)]  # the reason that is given for those it rejects
    keep: Annotated[str, Field(min_length=1)]  # SQL on the view `observations`
    if_missing: Literal["keep", "reject", "error"] = "error"  # what to do where a column that it reads is absent


class SelectionSection(Settings):
    """Which measurements to take."""

    quantity: Annotated[Auto | Annotated[list[str], Field(min_length=1)], BeforeValidator(_as_list)] = "auto"
    wave: Annotated[str, AfterValidator(str.lower)] = "auto"
    mode: Literal["auto", "any"] | Count = "auto"
    periods_s: Annotated[list[Positive], BeforeValidator(_as_list)] = Field([])  # empty for all
    rules: Annotated[list[Rule], Field(max_length=50)] = Field([])
    derive_source_sensitivity: bool = True  # from moment tensors, where a rule reads it and the files lack it
    correct_sources: bool = False  # whether to take the results of `measure sources` out of delays and amplitude ratios
    min_per_event: Count | dict[PeriodKey, Count] = 0
    min_per_station: Count | dict[PeriodKey, Count] = 0


class FocusingSection(Settings):
    """The correction of amplitudes for elastic focusing."""

    # Stored models of phase velocity, one for each wave and mode. "auto" finds them, and empty is for no correction.
    model: Annotated[str | list[str], AfterValidator(_as_names)] = ""
    degree: Annotated[int, Field(ge=2, le=120)] = 40  # of their expansion in harmonics

    @property
    def model_names(self) -> list[str]:
        return [self.model] if self.model and isinstance(self.model, str) else list(self.model)


class ClusterSection(Settings):
    """The averaging of paths from nearby epicentres to the same station."""

    radius_deg: Auto | Annotated[float, Field(ge=0, le=30)] = 0.0  # 0 for none; "auto" follows the paths' lengths
    reject_outliers: bool = True


class ReferenceSection(Settings):
    """The radial Earth that measurements are taken against. It gives whatever is left as "auto"."""

    earth: str = "prem"
    phase_velocity_km_s: PerPeriod = "auto"
    group_velocity_km_s: PerPeriod = "auto"
    q_spatial: PerPeriod = "auto"
    q_temporal: PerPeriod = "auto"
    accept_any: bool = False  # whether to take ratios and delays whatever model they say they were measured against


SECTIONS: dict[str, type[Settings]] = {
    "selection": SelectionSection,
    "focusing": FocusingSection,
    "cluster": ClusterSection,
    "reference": ReferenceSection,
}
