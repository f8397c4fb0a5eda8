"""log-q-map: maps of spatial Q from path-average Q or amplitude ratios (Adenis, Debayle & Ricard 2017).

The unknown is ln Q, under a Gaussian prior, so Q is always positive. This is the method of the recipe qadr17.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from qstore.methods.citations import ADENIS
from qstore.methods.data.conversion import PATH_LN_Q, ln_q
from qstore.methods.interface import Context, Method
from qstore.methods.path_maps.settings import GaussianSettings
from qstore.methods.result import Result

if TYPE_CHECKING:
    from qstore.methods.appraisal.linear_problem import LinearProblem
    from qstore.methods.data.selected import Selected
    from qstore.methods.path_maps.gaussian import GaussianMaps
    from qstore.models.model import Model

ON_ERROR_BARS = (
    "std is the paper's, which can be far from the true error. For error bars to quote, use the recipe q-map"
)


class LogQMapSettings(GaussianSettings):
    iterations: Annotated[int, Field(ge=1, le=100)] = 1  # of Gauss–Newton, since ln Q does not average linearly


class LogQMap(Method[LogQMapSettings]):
    name = "log-q-map"
    Settings = LogQMapSettings
    data = PATH_LN_Q
    citations = (ADENIS,)

    def invert(self, data: Selected, settings: LogQMapSettings, context: Context) -> Result:
        result = _maps(data, settings, context).invert(context.normal_equations)
        result.notes.append(ON_ERROR_BARS)
        return result

    def linearise(self, data: Selected, settings: LogQMapSettings, model: Model, context: Context) -> LinearProblem:
        from qstore.methods.path_maps.gaussian_linearised import LinearisedGaussianMaps

        return LinearisedGaussianMaps(model, _maps(data, settings, context), context.data_used())


def _maps(selected: Selected, settings: LogQMapSettings, context: Context) -> GaussianMaps:
    from qstore.methods.path_maps.gaussian import GaussianMaps
    from qstore.methods.path_maps.layout import map_data

    data = map_data(selected, lambda: ln_q(selected, context.reference))
    return GaussianMaps(data, "q_spatial", settings, settings.iterations)
