"""The [inversion] keys of velocity-map."""

from typing import Annotated

from pydantic import Field

from qstore.methods.citations import SMITH
from qstore.methods.path_maps.settings import AnisotropySettings, GaussianSettings
from qstore.settings import Positive


class VelocityMapSettings(AnisotropySettings, GaussianSettings):
    """The map is damped, unless a correlation length asks for a Gaussian prior instead."""

    correlation_deg: Annotated[float, Field(ge=0, le=60)] = 0.0
    prior_fraction: Positive = 0.02
    reject_worsened: bool = False

    def further_citations(self) -> dict[str, str]:
        return super().further_citations() | ({"Azimuthal anisotropy": SMITH} if self.anisotropy else {})
