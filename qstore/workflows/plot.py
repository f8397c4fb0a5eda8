"""Figures of a stored model."""

from pathlib import Path

import numpy as np
import xarray as xr

from qstore.errors import InputError
from qstore.figures.maps import map_figure
from qstore.figures.saving import figure_format, save_figure
from qstore.methods.fields import bracket
from qstore.store import models
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.store.names import find_model, label

SAMPLED = 0.5
"""Where coverage is less than half a path, a map shows only its damping or prior."""


def plot(
    archive: Archive, model: str, path: Path | None, variable: str, period_s: float | None, centre_lon: float | None
) -> Row:
    version = find_model(archive, model)
    path = path or Path(f"{label(version)}.png")
    figure_format(path)
    dataset = models.load(archive, version)
    maps = [str(name) for name, values in dataset.data_vars.items() if "lat" in values.dims]
    if variable not in maps:
        raise InputError(f"{label(version)} has no map of {variable}. It has {', '.join(maps)}.")
    grid = dataset[variable]
    if "coverage" in dataset and variable != "coverage":
        grid = grid.where(dataset["coverage"] >= SAMPLED)
    if period_s is not None:
        grid = _at_period(grid, period_s, label(version))
    caption = f"{label(version)} · {version['method']}" + " · synthetic data" * version["synthetic"]
    save_figure(map_figure(grid, title=version["name"], caption=caption, centre_lon=centre_lon), path)
    return {"model": label(version), "file": str(path)}


def _at_period(grid: xr.DataArray, period_s: float, name: str) -> xr.DataArray:
    periods_s = grid["period_s"].to_numpy() if "period_s" in grid.dims else np.array([np.nan])
    (index,), (share,) = bracket(periods_s, np.array([period_s]))
    if share != 0:
        raise InputError(
            f"{name} has no map at {period_s:g} s. Its periods are {', '.join(f'{p:g}' for p in periods_s)}."
        )
    return grid.isel(period_s=index)
