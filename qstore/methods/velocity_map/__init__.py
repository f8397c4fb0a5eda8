"""velocity-map: maps of phase or group velocity from velocities or delays along paths.

The unknown is slowness, which averages linearly along a path. This is the method of the recipe phase-map.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from qstore.methods.data.conversion import PATH_SLOWNESS
from qstore.methods.interface import Context, Method
from qstore.methods.result import Result
from qstore.methods.velocity_map.settings import VelocityMapSettings

if TYPE_CHECKING:
    from qstore.methods.appraisal.linear_problem import LinearProblem
    from qstore.methods.data.selected import Selected
    from qstore.models.model import Model


class VelocityMap(Method[VelocityMapSettings]):
    name = "velocity-map"
    Settings = VelocityMapSettings
    data = PATH_SLOWNESS

    def invert(self, data: Selected, settings: VelocityMapSettings, context: Context) -> Result:
        from qstore.methods.velocity_map.maps import damped_maps, gaussian_maps

        if settings.correlation_deg:
            return gaussian_maps(data, settings, context).invert(context.normal_equations)
        return damped_maps(data, settings, context).invert(context.normal_equations)

    def linearise(self, data: Selected, settings: VelocityMapSettings, model: Model, context: Context) -> LinearProblem:
        from qstore.methods.path_maps.damped.linearised import LinearisedDampedMaps
        from qstore.methods.path_maps.gaussian_linearised import LinearisedGaussianMaps
        from qstore.methods.velocity_map.maps import damped_maps, gaussian_maps

        if settings.correlation_deg:
            return LinearisedGaussianMaps(model, gaussian_maps(data, settings, context), context.data_used())
        return LinearisedDampedMaps(model, damped_maps(data, settings, context))
