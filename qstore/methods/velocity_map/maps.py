"""Slowness along paths as the data of damped maps, or of maps with a Gaussian prior."""

import numpy as np

from qstore.errors import RecipeError
from qstore.methods.data.conversion import slowness
from qstore.methods.data.selected import Selected
from qstore.methods.interface import Context
from qstore.methods.path_maps.damped.anisotropic import AnisotropicMaps
from qstore.methods.path_maps.damped.maps import DampedMaps, MapRelation
from qstore.methods.path_maps.gaussian import GaussianMaps
from qstore.methods.path_maps.layout import map_data
from qstore.methods.settings import Choices
from qstore.methods.velocity_map.settings import VelocityMapSettings
from qstore.models.map import RECIPROCAL

USUAL_ANOMALY = 0.03
"""Published maps of surface-wave velocity vary by about this share of their mean."""


def damped_maps(selected: Selected, settings: VelocityMapSettings, context: Context) -> DampedMaps:
    """Set up the inversion by damped least squares. A datum is simply the average of the map along its path."""
    if settings.reject_worsened:
        raise RecipeError("reject_worsened belongs to the Gaussian prior. Set inversion.correlation_deg too.")
    _check_anisotropy(settings)

    data = map_data(selected, lambda: slowness(selected, context.reference))
    relation = MapRelation(
        quantity=_kind_of_velocity(selected),
        link=RECIPROCAL,
        scale=np.ones(len(data.along_paths)),
        offset=np.zeros(len(data.waves)),
        describe_constant=lambda slowness_s_km: {"mean_velocity_km_s": 1 / slowness_s_km.value},
        usual_anomaly=USUAL_ANOMALY,
    )
    if settings.anisotropy:
        return AnisotropicMaps(data, relation, settings, Choices())
    return DampedMaps(data, relation, settings, Choices())


def gaussian_maps(selected: Selected, settings: VelocityMapSettings, context: Context) -> GaussianMaps:
    """Set up the inversion with a Gaussian prior."""
    if any(stated != "auto" for stated in (settings.damping, settings.norm_damping, settings.weights)):
        raise RecipeError('a Gaussian prior has no damping or weights. Leave them "auto", or set correlation_deg = 0.')
    _check_anisotropy(settings)
    if settings.robust:
        raise RecipeError("robust weights belong to damped maps. Set inversion.robust = false, or correlation_deg = 0.")

    data = map_data(selected, lambda: slowness(selected, context.reference))
    usual_anomaly = USUAL_ANOMALY if settings.errors == "shared" else None
    return GaussianMaps(data, _kind_of_velocity(selected), settings, usual_anomaly=usual_anomaly)


def _check_anisotropy(settings: VelocityMapSettings) -> None:
    if settings.anisotropy and settings.correlation_deg:
        raise RecipeError(
            "anisotropy is damped, and does not go with a Gaussian prior. Set inversion.correlation_deg = 0."
        )
    for key in ("anisotropy_damping", "anisotropy_cell_deg"):
        if getattr(settings, key) != "auto" and not settings.anisotropy:
            raise RecipeError(f'inversion.{key} needs inversion.anisotropy = true. Set that, or leave this "auto".')


def _kind_of_velocity(selected: Selected) -> str:
    if "group_velocity_km_s" not in selected.quantities:
        return "phase_velocity_km_s"
    if len(set(selected.quantities)) > 1:
        raise RecipeError("group and phase velocities cannot make one map. Name one kind in selection.quantity.")
    return "group_velocity_km_s"
