"""The [inversion] keys of q-map. docs/recipes.md explains each."""

from typing import Annotated, Literal

from pydantic import Field

from qstore.methods.path_maps.settings import CellDeg, RegionSetting
from qstore.methods.settings import Errors, InversionSettings
from qstore.settings import Auto, PerPeriod


class QMapSettings(InversionSettings):
    basis: Literal["auto", "cells", "harmonics"] = "auto"
    degree: Auto | Annotated[int, Field(ge=1)] = "auto"
    cell_deg: CellDeg = "auto"
    region: RegionSetting = "auto"

    correlation_deg: Auto | Annotated[float, Field(gt=0, le=60)] = "auto"
    model_sigma: PerPeriod = "auto"  # the prior's standard deviation of ln Q
    data_sigma: PerPeriod = "auto"  # that of the ln Q of a single curve, on a path of the median length
    distance_exponent: Auto | Annotated[float, Field(ge=0, le=2)] = "auto"  # noise falls as this power of path length
    cluster_exponent: Auto | Annotated[float, Field(ge=0, le=0.5)] = "auto"  # and as this one of a cluster's curves

    robust: bool = True
    errors: Errors = "shared"
    hold_out: Literal["regions", "events"] = "regions"
    max_iterations: Annotated[int, Field(ge=1)] = 500
