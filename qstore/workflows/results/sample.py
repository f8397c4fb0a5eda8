"""A stored model's values at given points."""

import numpy as np
import pyarrow as pa

from qstore.arguments import argument
from qstore.arrays import Floats
from qstore.errors import InputError
from qstore.models.kinds import variable_of
from qstore.models.levels import WantedLevels
from qstore.models.model import Model
from qstore.store.archive import Archive
from qstore.store.names import find_model
from qstore.workflows.results.resolution_mask import with_resolution
from qstore.workflows.stored_models import open_model


def sample(
    archive: Archive,
    name: str,
    points: pa.Table,
    period_s: float | None = None,
    depth_km: float | None = None,
    variable: str = "value",
) -> pa.Table:
    """Return the points with one of the model's variables in the column `value`, which is null outside the model.

    Maps are read linearly between their periods. `period_s` or `depth_km` serves the points that have none of their
    own. A column `value` that the points already had is kept as `file_value`.
    """
    version = find_model(archive, name)
    model = open_model(archive, version)
    if variable == "resolution":
        model = with_resolution(archive, version, model, WantedLevels())
    model = variable_of(model, variable)

    lat_deg, lon_deg = _places(points)
    levels = model.levels_meant(_levels(model, points, period_s, depth_km))
    values = model.sample(lat_deg, lon_deg, levels)

    if "value" in points.column_names:
        points = points.rename_columns({"value": "file_value"})
    return points.append_column("value", pa.array(values, from_pandas=True))


def _places(points: pa.Table) -> tuple[Floats, Floats]:
    """Return the latitude and longitude of each point, in degrees."""
    for column in ("lat", "lon"):
        if column not in points.column_names:
            raise InputError(f"the points have no column {column}")

    lat_deg = points["lat"].to_numpy().astype(float)
    lon_deg = points["lon"].to_numpy().astype(float)
    if not ((np.abs(lat_deg) <= 90) & np.isfinite(lon_deg)).all():
        raise InputError("every point needs a lat within -90..90 and a lon. Are they swapped?")
    return lat_deg, lon_deg


def _levels(model: Model, points: pa.Table, period_s: float | None, depth_km: float | None) -> Floats:
    """Return the period or depth of each point: its own, the one given for all, or else the model's only one."""
    if model.axis is None:
        return np.full(len(points), model.levels[0])

    given = period_s if model.axis == "period_s" else depth_km
    if given is None and (period_s is not None or depth_km is not None):
        raise InputError(f"{model.name} varies with {model.axis}, so it takes only {argument(model.axis)}")

    if model.axis in points.column_names:
        levels = points[model.axis].to_numpy().astype(float)
        return levels if given is None else np.where(np.isnan(levels), given, levels)
    if given is not None:
        return np.full(len(points), given)
    if len(model.levels) == 1:
        return np.full(len(points), model.levels[0])
    raise InputError(
        f"{model.name} varies with {model.axis}. Add that column to the points, or give {argument(model.axis)}."
    )
