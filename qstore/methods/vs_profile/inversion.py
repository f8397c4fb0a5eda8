"""From the selected phase velocities to a Vs profile, with its fit and its summary in words."""

from dataclasses import replace
from typing import Any

import numpy as np

from qstore.arguments import argument
from qstore.arrays import Ints
from qstore.errors import RecipeError
from qstore.inverse.observations import variance_reduction
from qstore.methods.data.selected import Selected
from qstore.methods.interface import Context
from qstore.methods.result import FunnelStep, Predictions, Result
from qstore.methods.settings import Choices
from qstore.methods.vs_profile.dispersion import selected_velocities
from qstore.methods.vs_profile.gauss_newton import invert_profile
from qstore.methods.vs_profile.settings import VsProfileSettings
from qstore.methods.vs_profile.shared_errors import curve_with_shared_errors, source_regions
from qstore.methods.vs_profile.starting_model import starting_model
from qstore.models.profile import ProfileModel
from qstore.waveforms.curves import ARRAY_VELOCITY, Velocities

POOR_FIT = 4.0
"""A mean squared residual above this many σ² gets a note."""
FEW_REGIONS = 5
"""So do earthquakes from fewer source regions than this."""


def invert_dispersion(selected: Selected, settings: VsProfileSettings, context: Context) -> Result:
    """Average the measurements into one curve, and invert it."""
    row, velocities = selected_velocities(selected, settings.default_sigma_km_s)
    notes = []
    if ARRAY_VELOCITY in selected.quantities:
        _check_one_array(context.station_codes(np.unique(selected.paths.station_id[selected.path_index[row]])))
    else:
        notes.append("the curve is the mean over every selected path, wherever it lies")

    if settings.errors == "shared":
        region = source_regions(selected.paths, selected.path_index[row])
        curve, covariance = curve_with_shared_errors(velocities, region, settings.min_sigma_km_s)
        notes += _notes_on_regions(len(np.unique(region[~velocities.from_noise])))
    else:
        curve, covariance = velocities.curve(), None
        curve = replace(curve, sigma_km_s=np.maximum(curve.sigma_km_s, settings.min_sigma_km_s))

    choices = Choices()
    profile = invert_profile(curve, starting_model(settings, context, choices), settings, covariance)

    rule = "averaged over events and merged with ambient noise, into a datum for each mode and period"
    return Result(
        model=profile,
        predictions=[_predictions(profile, velocities, selected.measurement_id[row])],
        fit=[_fit(profile, int(mode)) for mode in np.unique(curve.mode)],
        choices=choices,
        funnel=[FunnelStep("averaging", rule, rejected=0, remaining=len(curve))],
        notes=notes + _notes(profile, settings.realisations),
    )


def _check_one_array(names: list[str]) -> None:
    if len(names) > 1:
        choice = argument("where", f"array_name = '{names[0]}'")
        raise RecipeError(f"the selection holds the arrays {', '.join(names)}. Choose one with {choice}.")


def _notes_on_regions(count: int) -> list[str]:
    if count == 1:
        return ["the earthquakes are all from one source region, so std cannot show an error that they share"]
    if 1 < count < FEW_REGIONS:
        return [f"the earthquakes are from only {count} source regions, so std is itself uncertain"]
    return []


def _predictions(profile: ProfileModel, velocities: Velocities, measurement_id: Ints) -> Predictions:
    """Give each measurement the prediction and the weight of the point of the curve that it went into."""
    # Complex numbers sort by their real part and then by their imaginary one, as the curve does by mode and period.
    points = profile.array("datum_mode") + 1j * profile.array("datum_period_s")
    point = np.searchsorted(points, velocities.mode + 1j * velocities.period_s)
    return Predictions(
        wave="rayleigh",
        mode=velocities.mode,
        period_s=velocities.period_s,
        observed=velocities.phase_velocity_km_s,
        predicted=profile.array("predicted")[point],
        weight=1 / profile.array("sigma")[point],
        used=profile.fitted[point],
        measurement_id=measurement_id,
    )


def _fit(profile: ProfileModel, mode: int) -> dict[str, Any]:
    """Return one mode's row of the fit. The variance reduction is against the starting model."""
    observed_km_s, sigma_km_s = profile.array("observed"), profile.array("sigma")
    before = (observed_km_s - profile.array("reference_predicted")) / sigma_km_s
    after = (observed_km_s - profile.array("predicted")) / sigma_km_s

    of_mode = profile.array("datum_mode") == mode
    fitted = of_mode & profile.fitted
    in_both = fitted & np.isfinite(before)
    return {
        "mode": mode,
        "data": int(of_mode.sum()),
        "used": int(fitted.sum()),
        "rms_residual": float(np.sqrt(np.mean((after * sigma_km_s)[fitted] ** 2))) if fitted.any() else None,
        "chi_squared": float(np.mean(after[fitted] ** 2)) if fitted.any() else None,
        "variance_reduction": variance_reduction(after[in_both], before[in_both]) if in_both.any() else None,
    }


def _notes(profile: ProfileModel, realisations: int) -> list[str]:
    water_km = profile.layers.top_km[0]
    water = f"{water_km:g} km of water" if water_km else "no water"
    resolved = np.trace(profile.array("resolution"))
    notes = [
        f"{len(profile.levels)} layers under {water}, of which the data resolve {resolved:.1f}; "
        f"{profile.dataset.attrs['iterations']} iterations"
    ]

    drop_km = profile.layers.steepest_drop_km()
    if drop_km is None:
        notes.append("Vs does not fall with depth in the mantle")
    else:
        notes.append(f"the steepest negative gradient of Vs is at {drop_km:g} km")

    if unfitted := np.count_nonzero(~profile.fitted):
        notes.append(f"{unfitted} data are not fitted, because the model does not trap their mode: raise bottom_km")
    if unsettled := realisations - len(profile.array("realisations")):
        notes.append(f"{unsettled} of {realisations} realisations did not settle, and are not in std")
    if profile.chi_squared > POOR_FIT:
        notes.append(f"the mean squared residual is {profile.chi_squared:.3g} σ²: check the water, crust and errors")
    return notes
