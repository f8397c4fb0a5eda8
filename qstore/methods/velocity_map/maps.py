"""Slowness along paths as the data of damped maps, or of maps with a Gaussian prior."""

import numpy as np

from qstore.errors import RecipeError
from qstore.methods.data.conversion import slowness
from qstore.methods.data.selected import Selected
from qstore.methods.interface import Context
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

    data = map_data(selected, lambda: slowness(selected, context.reference))
    relation = MapRelation(
        quantity=_kind_of_velocity(selected),
        link=RECIPROCAL,
        scale=np.ones(len(data.along_paths)),
        offset=np.zeros(len(data.waves)),
        describe_constant=lambda slowness_s_km: {"mean_velocity_km_s": 1 / slowness_s_km.value},
        usual_anomaly=USUAL_ANOMALY,
    )
    return DampedMaps(data, relation, settings, Choices())


def gaussian_maps(selected: Selected, settings: VelocityMapSettings, context: Context) -> GaussianMaps:
    """Set up the inversion with a Gaussian prior."""
    if any(stated != "auto" for stated in (settings.damping, settings.norm_damping, settings.weights)):
        raise RecipeError('a Gaussian prior has no damping or weights. Leave them "auto", or set correlation_deg = 0.')

    data = map_data(selected, lambda: slowness(selected, context.reference))
    return GaussianMaps(data, _kind_of_velocity(selected), settings)


def _kind_of_velocity(selected: Selected) -> str:
    if "group_velocity_km_s" not in selected.quantities:
        return "phase_velocity_km_s"
    if len(set(selected.quantities)) > 1:
        raise RecipeError("group and phase velocities cannot make one map. Name one kind in selection.quantity.")
    return "group_velocity_km_s"
