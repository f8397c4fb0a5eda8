"""q-map: maps of spatial Q from path-average Q or amplitude ratios, with a prior and a noise that the data choose.

The model is that of Adenis, Debayle & Ricard (2017): ln Q under a Gaussian prior, with 1/Q averaged along each path.
Here it is solved to convergence, and robust weights take the place of their second pass. `maps` has the steps in order.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from qstore.methods.citations import ADENIS, TARANTOLA
from qstore.methods.data.conversion import PATH_LN_Q
from qstore.methods.interface import Context, Method
from qstore.methods.q_map.settings import QMapSettings
from qstore.methods.result import Result

if TYPE_CHECKING:
    from qstore.methods.appraisal.linear_problem import LinearProblem
    from qstore.methods.data.selected import Selected
    from qstore.models.model import Model


class QMap(Method[QMapSettings]):
    name = "q-map"
    Settings = QMapSettings
    data = PATH_LN_Q
    citations = (ADENIS, TARANTOLA)
    costly_choices = ("correlation_deg", "model_sigma", "data_sigma", "distance_exponent", "cluster_exponent")

    def invert(self, data: Selected, settings: QMapSettings, context: Context) -> Result:
        from qstore.methods.q_map.maps import QMaps

        return QMaps(data, settings, context.reference).invert(context.normal_equations)

    def linearise(self, data: Selected, settings: QMapSettings, model: Model, context: Context) -> LinearProblem:
        from qstore.methods.q_map.linearised import LinearisedQMaps
        from qstore.methods.q_map.maps import QMaps

        return LinearisedQMaps(model, QMaps(data, settings, context.reference))
