"""The [inversion] keys that the map methods share. docs/recipes.md explains each."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from qstore.methods.citations import TARANTOLA
from qstore.methods.settings import Errors, SolverSettings
from qstore.settings import Auto, Count, NonNegative, PeriodKey, Positive


def _checked_box(value: list[float]) -> list[float]:
    if len(value) != 4 or not -90 <= value[2] < value[3] <= 90 or max(map(abs, value[:2])) > 540:
        raise ValueError("give [west, east, south, north] in degrees, with south below north")
    return value


CellDeg = Auto | Annotated[float, Field(ge=1e-5, le=90)]
RegionSetting = Literal["auto", "global"] | Annotated[list[float], AfterValidator(_checked_box)]
DampingByPeriod = Auto | NonNegative | dict[PeriodKey, NonNegative]
COARSEST_ANISOTROPY_CELL_DEG = 30.0


class MapSettings(SolverSettings):
    """The basis in which each period's map is expanded."""

    basis: Literal["auto", "cells", "splines", "harmonics", "constant"] = "auto"
    degree: Auto | Count = "auto"  # of harmonics
    cell_deg: CellDeg = "auto"  # the spacing of cells or splines
    region: RegionSetting = "auto"


class DampedSettings(MapSettings):
    """The keys of damped least squares."""

    damping: DampingByPeriod = "auto"  # of roughness; "auto" chooses it by held-out source regions
    norm_damping: DampingByPeriod = "auto"  # of the anomaly's size; "auto" follows `damping`
    weights: Literal["auto", "equal", "sigma"] = "auto"
    robust: bool = False  # whether outliers lose weight
    errors: Errors = "shared"
    refine_cells: bool = True  # whether automatic cells are made smaller where the data could show more


class AnisotropySettings(DampedSettings):
    """The keys of a damped map that may have azimuthal anisotropy."""

    anisotropy: bool = False  # whether cos 2ψ and sin 2ψ terms are fitted too
    anisotropy_damping: Auto | Positive | dict[PeriodKey, Positive] = "auto"  # of their roughness and size
    anisotropy_cell_deg: Auto | Annotated[float, Field(ge=1e-5, le=COARSEST_ANISOTROPY_CELL_DEG)] = "auto"


class GaussianSettings(MapSettings):
    """The keys of least squares with a Gaussian prior, with the defaults of Adenis et al. (2017)."""

    correlation_deg: Annotated[float, Field(gt=0, le=60)] = 10.0
    prior_fraction: Positive = 0.2  # the prior's standard deviation, as a share of the mean datum
    model_sigma: Auto | Positive = "auto"  # the prior's standard deviation itself
    data_sigma: Auto | Positive = "auto"  # "auto" is the rms deviation of each period's data
    reject_worsened: bool = True  # drop the data whose residual grew, and invert again
    map_rejected: bool = False  # also make a map of those data alone
    held_out_fraction: Annotated[float, Field(ge=0, le=0.5)] = 0.1

    def further_citations(self) -> dict[str, str]:
        return {"Least squares with a Gaussian prior": TARANTOLA} if self.correlation_deg else {}

    def warnings(self) -> list[str]:
        if not self.reject_worsened:
            return []
        return [
            "The second pass keeps only the data that the first map fitted better. That flatters the fit to the kept "
            "data and makes the uncertainty too small. Judge the model by the held-out data."
        ]
