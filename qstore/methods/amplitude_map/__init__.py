"""amplitude-map: maps of temporal 1/Q from amplitudes, with a term for each source and each receiver.

This is eq. 7 of Dalton, Ekström & Dziewoński (2008), solved at each period by damped least squares.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from qstore.methods.amplitude_map.settings import AmplitudeMapSettings
from qstore.methods.citations import DALTON
from qstore.methods.data.conversion import LN_AMPLITUDE
from qstore.methods.interface import Context, Method
from qstore.methods.result import Result

if TYPE_CHECKING:
    from qstore.methods.appraisal.linear_problem import LinearProblem
    from qstore.methods.data.selected import Selected
    from qstore.models.model import Model


class AmplitudeMap(Method[AmplitudeMapSettings]):
    name = "amplitude-map"
    Settings = AmplitudeMapSettings
    data = LN_AMPLITUDE
    citations = (DALTON,)

    def invert(self, data: Selected, settings: AmplitudeMapSettings, context: Context) -> Result:
        from qstore.methods.amplitude_map.maps import amplitude_maps
        from qstore.methods.amplitude_map.power_law import add_power_law
        from qstore.models.map import MapModel

        maps = amplitude_maps(data, settings, context)
        result = maps.invert(context.normal_equations)
        assert isinstance(result.model, MapModel)
        result.notes += add_power_law(result.model, maps.constants)
        return result

    def linearise(
        self, data: Selected, settings: AmplitudeMapSettings, model: Model, context: Context
    ) -> LinearProblem:
        from qstore.methods.amplitude_map.maps import amplitude_maps
        from qstore.methods.path_maps.damped.linearised import LinearisedDampedMaps

        return LinearisedDampedMaps(model, amplitude_maps(data, settings, context))
