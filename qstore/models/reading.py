"""A model as a figure or a comparison reads it: at chosen levels, and perhaps converted, filtered or masked.

Away from the stored nodes every value comes from the model itself, as `Model.sample` gives it, and never from its grid.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from qstore.arguments import argument
from qstore.arrays import Floats
from qstore.earth import harmonics
from qstore.earth.sphere import geocentric_lat, unit_vectors
from qstore.errors import InputError
from qstore.models.analysis import DegreeBand, analysed, band_coefficients, cells_of, filtered
from qstore.models.conversion import conversion, converted
from qstore.models.kinds import variable_of
from qstore.models.model import LEAST_COVERAGE, Model
from qstore.models.quantities import APPRAISAL_GRIDS, IN_PERCENT, QUANTITIES, Quantity, quantity_of

MAPS_AT_ONCE = 8
"""Where points cannot be read without the whole map of their level, only this many maps are in memory at a time."""


@dataclass(frozen=True)
class ModelReading:
    """One variable of a model at some levels. It is converted, then filtered, then masked, and then put in percent."""

    model: Model
    levels: Floats  # a model without an axis has one nominal level
    variable: str = "value"
    converted_to: Quantity | None = None  # another quantity of the same family
    band: DegreeBand | None = None  # the harmonic degrees to keep beside the mean
    masked: bool = False  # whether it is NaN where no path passes, or below the model's `min_resolution`
    percent: bool = False  # whether it is the departure from each map's mean, in percent of that mean

    @cached_property
    def grid(self) -> xr.DataArray:
        """The maps at the model's stored nodes."""
        if not self.percent:
            return self._absolute_grid
        values = self._in_percent(self._absolute_grid.to_numpy())
        return self._absolute_grid.copy(data=values).assign_attrs({IN_PERCENT: 1})

    @cached_property
    def means(self) -> Floats:
        """The mean by area of each map before it is put in percent, which for Q is the geometric mean."""
        grid = self._absolute_grid
        means = cells_of(grid).mean(analysed(grid))
        return np.exp(means) if quantity_of(grid).logarithmic else means

    @property
    def needs_whole_maps(self) -> bool:
        """Whether the value at a point depends on the rest of its map, through a mean or a filter."""
        return bool(self.band or self.percent or (self.converted_to and self.converted_to.is_perturbation))

    def on_grid(self, lat_deg: Floats, lon_deg: Floats) -> xr.DataArray:
        """Return the maps at the nodes of any other grid. They are NaN outside the model."""
        grid = self.grid
        if np.array_equal(grid["lat"], lat_deg) and np.array_equal(grid["lon"], lon_deg):
            return grid

        values = self._values(
            lambda model: np.array([model.on_grid(level, lat_deg, lon_deg) for level in self._levels_of(model)]),
            lambda degree, kept: harmonics.GridTransform(degree, geocentric_lat(lat_deg), lon_deg).values(kept),
        )
        values = values.reshape(*grid.shape[:-2], len(lat_deg), len(lon_deg))
        axes = {name: grid[name] for name in grid.dims[:-2]} | {"lat": lat_deg, "lon": lon_deg}
        return xr.DataArray(values, axes, grid.dims, grid.name, grid.attrs)

    def beneath(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Return the values at every level beneath some places, with shape (levels, places)."""
        if self.needs_whole_maps and len(self.levels) > MAPS_AT_ONCE:
            parts = np.split(self.levels, range(MAPS_AT_ONCE, len(self.levels), MAPS_AT_ONCE))
            return np.concatenate([replace(self, levels=part).beneath(lat_deg, lon_deg) for part in parts])

        # The places stand in for the one row of a map.
        values = self._values(
            lambda model: model.beneath(lat_deg, lon_deg, self._levels_of(model))[:, None],
            lambda degree, kept: (kept @ harmonics.evaluate(unit_vectors(lat_deg, lon_deg), degree).T)[:, None],
        )
        return values[:, 0]

    def _values(self, read: Callable[[Model], Floats], synthesise: Callable[[int, Floats], Floats]) -> Floats:
        """Return the values at some places, with shape (levels, rows, columns).

        `read` gives any model's values at those places, and `synthesise` those of harmonics up to a degree.
        """
        values = read(variable_of(self.model, self.variable))
        if self.band:
            whole = self._converted_grid(masked=False)
            coefficients = np.atleast_2d(band_coefficients(whole, self.band))
            in_band = synthesise(int(self.band[1]), coefficients)
            values = np.where(np.isnan(values), np.nan, np.exp(in_band) if quantity_of(whole).logarithmic else in_band)
        elif self.converted_to:
            values = conversion(self.model, self.levels, self.converted_to, masked=self.masked)(values)

        if self.masked and self.variable != "coverage" and "coverage" in self.model.map_names:
            values = np.where(read(variable_of(self.model, "coverage")) >= LEAST_COVERAGE, values, np.nan)
        if self.masked and self.variable != "coverage" and self.model.min_resolution is not None:
            values = np.where(read(variable_of(self.model, "resolution")) >= self.model.min_resolution, values, np.nan)
        return self._in_percent(values) if self.percent else values

    def _levels_of(self, model: Model) -> Floats:
        """Return the levels at which to read a variable. One without an axis is the same at them all."""
        return self.levels if model.axis else model.levels

    def _converted_grid(self, masked: bool) -> xr.DataArray:
        grid = self.model.grid(self.variable, self.levels, masked=masked)
        return converted(self.model, grid, self.converted_to, masked=masked) if self.converted_to else grid

    @cached_property
    def _absolute_grid(self) -> xr.DataArray:
        grid = self._converted_grid(self.masked)
        if not self.band:
            return grid

        # An expansion takes the whole map, so the mask is put on after the filter.
        return filtered(self._converted_grid(masked=False), self.band).where(grid.notnull())

    def _in_percent(self, values: Floats) -> Floats:
        """Return maps as 100 (value / mean − 1). A level whose mean is not positive, as in a fluid, has no value."""
        grid = self._absolute_grid
        quantity = quantity_of(grid)
        is_signed = quantity.is_perturbation or (quantity.name not in QUANTITIES and (grid < 0).any())
        if is_signed or self.variable in APPRAISAL_GRIDS:
            raise InputError(
                f"{quantity.label} of {self.model.name} has no mean to take a percentage of. "
                f"Leave out {argument('percent')}."
            )
        means = np.where(self.means > 0, self.means, np.nan)
        return 100 * (values / means[..., None, None] - 1)
