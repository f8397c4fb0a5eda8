"""The [inversion] keys of amplitude-map."""

from typing import Literal

from qstore.methods.path_maps.settings import DampedSettings
from qstore.settings import PerPeriod


class AmplitudeMapSettings(DampedSettings):
    group_velocity_km_s: PerPeriod = "auto"  # "auto" takes it from [reference]
    spreading: Literal["auto", "cylindrical", "spherical", "none"] = "auto"
    source_terms: bool = True
    receiver_terms: bool = True
    positive: bool = True  # whether 1/Q is kept above a floor
    weights: Literal["auto", "equal", "sigma"] = "equal"
