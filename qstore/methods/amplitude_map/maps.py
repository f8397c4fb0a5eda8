"""Amplitudes as the data of damped maps of temporal 1/Q.

    ln A = source term + receiver term - πX / (T U) × (the average of 1/Q along the path)

for path length X, period T and group velocity U, once spreading and focusing are taken out of ln A.
"""

from functools import partial

import numpy as np

from qstore.arrays import Floats
from qstore.earth.attenuation import ln_amplitude_per_inverse_q
from qstore.errors import RecipeError
from qstore.methods.amplitude_map.settings import AmplitudeMapSettings
from qstore.methods.data.conversion import ln_amplitude, usual_spreading
from qstore.methods.data.reference import table_by_period
from qstore.methods.data.selected import Selected
from qstore.methods.interface import Context
from qstore.methods.path_maps.damped.maps import DampedMaps, MapRelation
from qstore.methods.path_maps.damped.solution import Constant
from qstore.methods.path_maps.layout import map_data
from qstore.methods.settings import Choices
from qstore.models.levels import stated_at_periods
from qstore.models.map import IDENTITY

USUAL_ANOMALY = 0.4
"""Published maps of 1/Q vary by about this share of their mean."""


def amplitude_maps(selected: Selected, settings: AmplitudeMapSettings, context: Context) -> DampedMaps:
    """Set up the inversion of raw amplitudes, or of ratios to synthetics."""
    if len(set(selected.quantities)) > 1:
        raise RecipeError("raw amplitudes and ratios cannot make one map. Name one in selection.quantity.")
    are_ratios = "amplitude" not in selected.quantities
    if not are_ratios and not settings.source_terms:
        raise RecipeError("raw amplitudes depend on the size of the event, so inversion.source_terms must be true")

    choices = Choices()
    spreading = choices.settle("spreading", settings.spreading, usual_spreading(selected))
    data = map_data(selected, lambda: ln_amplitude(selected, spreading))

    paths = data.along_paths
    period = paths.period_index()
    velocity_km_s = _group_velocity_km_s(selected, settings, context, choices)[data.wave_index]
    scale = ln_amplitude_per_inverse_q(paths.arcs.length_km[paths.arc], paths.periods_s[period], velocity_km_s[period])

    # Ratios tell only how 1/Q differs from that of the synthetics.
    offset = np.zeros(len(data.waves))
    if are_ratios:
        offset = 1 / context.reference.of_waves("q_temporal")[data.wave_index]

    relation = MapRelation(
        quantity="inverse_q_temporal",
        link=IDENTITY,
        scale=scale,
        offset=offset,
        describe_constant=partial(_constant_q, positive=settings.positive),
        usual_anomaly=USUAL_ANOMALY,
        positive=settings.positive,
        source_terms=settings.source_terms,
        receiver_terms=settings.receiver_terms,
    )
    return DampedMaps(data, relation, settings, choices)


def _constant_q(inverse_q: Constant, positive: bool) -> dict[str, float | None]:
    """Return the uniform Q that fits best and its error to first order, or None if Q must be positive and is not."""
    if inverse_q.value == 0 or (positive and inverse_q.value < 0):
        return {"constant_q": None, "constant_q_std": None}
    std = None if inverse_q.std is None else inverse_q.std / inverse_q.value**2
    return {"constant_q": 1 / inverse_q.value, "constant_q_std": std}


def _group_velocity_km_s(
    selected: Selected, settings: AmplitudeMapSettings, context: Context, choices: Choices
) -> Floats:
    """Return U for each of the selection's waves: as [inversion] states it, or else as [reference] gives it."""
    key = "inversion.group_velocity_km_s"
    if settings.group_velocity_km_s != "auto":
        return stated_at_periods(settings.group_velocity_km_s, selected.periods_s, key)

    velocity_km_s = context.reference.look_up("group_velocity_km_s", key)
    choices.automatic["group_velocity_km_s"] = table_by_period(selected.periods_s, velocity_km_s)
    return velocity_km_s
