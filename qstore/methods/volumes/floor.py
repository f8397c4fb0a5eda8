"""The floor that keeps a 3-D model's 1/Qμ positive, and what the summary says of where it binds."""

import numpy as np
import xarray as xr

from qstore.arrays import Floats
from qstore.errors import RecipeError
from qstore.inverse.positivity.floor import FLOOR_SHARE, Floor
from qstore.models.volume import VolumeBasis, VolumeModel

DEPTHS_BETWEEN_KNOTS = 32
NEAR_FLOOR_SHARE = 2 * FLOOR_SHARE


def volume_floor(basis: VolumeBasis, start: Floats) -> Floor:
    """Return the floor under a reference that is the radial profile plus the coefficients `start`."""
    knots_km, profile = np.array(basis.splines.knots_km), basis.profile.between(basis.top_km, basis.bottom_km)
    steps = np.linspace(0, len(knots_km) - 1, DEPTHS_BETWEEN_KNOTS * (len(knots_km) - 1) + 1)
    even_km = np.interp(steps, np.arange(len(knots_km)), knots_km)

    # The profile's own nodes hold both sides of every jump, of which the lower value counts.
    depths_km, index = np.unique(np.r_[even_km, profile.depth_km], return_inverse=True)
    reference = np.full(len(depths_km), np.inf)
    np.minimum.at(reference, index, np.r_[profile(even_km), profile.inverse_q])
    if not (reference > 0).all():
        raise RecipeError(
            f"inversion.positive needs a reference that attenuates, and at {depths_km[reference.argmin()]:g} km it "
            "does not. Start inversion.knots_km below the ocean, or state inversion.reference_q_mu."
        )

    floor = Floor.under_volume(basis.lateral, basis.splines.evaluate(depths_km), reference, start.ravel())
    if start.any() and not floor.has_positive_reference():
        raise RecipeError(
            "inversion.positive needs a reference whose 1/Qμ is positive, and that of inversion.reference_model is "
            "not, as this basis holds it. Name a smoother model, or set inversion.positive = false."
        )
    return floor


def floor_note(model: VolumeModel, start: Floats) -> str:
    """Say in how much of the volume, and at which depths, the floor holds a model up."""
    reference = VolumeModel.of(model.basis, start).dataset["value"]
    share_of_reference = model.dataset["value"] / reference
    area = xr.DataArray(np.cos(np.radians(model.dataset["lat"].to_numpy())), dims="lat")
    by_depth = (share_of_reference < NEAR_FLOOR_SHARE).weighted(area).mean(("lat", "lon")).to_numpy()

    lowest = share_of_reference.isel(share_of_reference.argmin(...))
    place = f"latitude {float(lowest['lat']):.0f}°, longitude {float(lowest['lon']):.0f}°"
    extent = "under 0.1% of the volume"
    if by_depth.mean() >= 0.001:
        depths_km = model.levels[by_depth > 0]
        extent = f"{by_depth.mean():.1%} of the volume, from {depths_km[0]:g} to {depths_km[-1]:g} km"
    return (
        f"1/Qμ rests on its floor, {FLOOR_SHARE:.0%} of the reference, in {extent} (as at {place}, "
        f"{float(lowest['depth_km']):g} km): there the data say only that Qμ is high"
    )
