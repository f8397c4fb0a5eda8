"""Azimuthal anisotropy as bars on a map: along the fast direction, and as long as the anisotropy is strong."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from qstore.arrays import Floats
from qstore.earth.sphere import sphere_coordinates, sphere_vectors
from qstore.figures.cartography.projections import MapView
from qstore.figures.cartography.sheet import MapSheet
from qstore.inverse.anisotropy import terms
from qstore.inverse.bases import round_step
from qstore.models.analysis import cells_of
from qstore.models.anisotropy.stored import cells_of_anisotropy
from qstore.models.level_maps import maps_by_level
from qstore.models.model import Model

CLOSEST_BARS_IN = 0.15
LONGEST_SPACING_IN = 0.45
WEAKEST_SCALE_PERCENT = 0.5
"""The scale is never finer than this, so that next to no anisotropy is drawn as next to nothing."""


@dataclass(frozen=True)
class FastDirections:
    """What the bars of all the maps of a model are drawn from, so that they share one scale."""

    terms_by_level: dict[str, tuple[xr.DataArray, xr.DataArray]]
    """The maps of the cos 2ψ and sin 2ψ terms by their heading, such as "50 s". They are NaN where no bar belongs."""
    cell_deg: float
    scale_percent: float
    """A bar of this strength is as long as bars are far apart."""

    @classmethod
    def of(cls, model: Model, *, masked: bool = True) -> "FastDirections | None":
        """Return those of a model, or None if it is isotropic. With `masked`, they need paths in several directions."""
        if terms.STRENGTH not in model.map_names:
            return None
        cos, sin = (dict(maps_by_level(model.grid(name, masked=masked))) for name in (terms.COS, terms.SIN))

        strength = model.grid(terms.STRENGTH, masked=masked).to_numpy()
        shown = strength[np.isfinite(strength)]
        strong_percent = max(float(np.quantile(shown, 0.95)) if len(shown) else 0.0, WEAKEST_SCALE_PERCENT)
        cell_deg = cells_of_anisotropy(model).cells.resolution_deg
        return cls({level: (cos[level], sin[level]) for level in cos}, cell_deg, strong_percent)

    def draw(self, sheet: MapSheet, index: int, level: str) -> None:
        """Draw the bars of one level on a panel, evenly spaced on the page, with a bar for scale beneath it."""
        axes, (left, right, _, _) = sheet.panels[index], sheet.view.box
        radii_per_in = (right - left) / (axes.get_position().width * sheet.figure.get_figwidth())
        spacing = radii_per_in * np.clip(np.radians(self.cell_deg) / radii_per_in, CLOSEST_BARS_IN, LONGEST_SPACING_IN)
        length_per_percent = 0.95 * spacing / self.scale_percent

        centres, lat_deg, lon_deg = _places(sheet.view, spacing)
        cos, sin = (cells_of(term).sample(term.to_numpy(), lat_deg, lon_deg) for term in self.terms_by_level[level])
        shown = np.isfinite(cos)
        along = direction_on_map(sheet.view, lat_deg[shown], lon_deg[shown], terms.fast_azimuth_deg(cos, sin)[shown])
        halves = along * length_per_percent * terms.strength_percent(cos, sin)[shown, None] / 2

        width = min(1.5, 0.35 + 4 * spacing / radii_per_in)
        ends = np.stack([centres[shown] - halves, centres[shown] + halves], axis=1)
        bars = LineCollection(list(ends), colors="black", linewidths=width, zorder=5, label="fast directions")
        bars.set_path_effects([withStroke(linewidth=width + 0.7, foreground="white", alpha=0.7)])
        sheet.clip_to_frame(index, axes.add_collection(bars))

        percent = round_step(self.scale_percent)
        text = f"fast direction, {percent:g} % peak to peak" if shown.any() else "too few directions of path for bars"
        sheet.add_scale_bar(index, percent * length_per_percent * shown.any(), width, text)


def direction_on_map(view: MapView, lat_deg: Floats, lon_deg: Floats, azimuth_deg: Floats) -> Floats:
    """Return the unit (x, y) in which a short step at each azimuth runs on the map, with shape (places, 2).

    An equal-area projection turns north and shears angles, so the step itself is projected.
    """
    up, east = sphere_vectors(lat_deg, lon_deg), sphere_vectors(0, lon_deg + 90)
    azimuth_rad = np.radians(azimuth_deg)[:, None]
    step = 1e-7 * (np.cos(azimuth_rad) * np.cross(up, east) + np.sin(azimuth_rad) * east)

    behind, ahead = (np.column_stack(view.project(*sphere_coordinates(up + sign * step))) for sign in (-1, 1))
    return (ahead - behind) / np.linalg.norm(ahead - behind, axis=1, keepdims=True)


def _places(view: MapView, spacing: float) -> tuple[Floats, Floats, Floats]:
    """Return the (x, y) rows of a square lattice within the map's outline, and their latitudes and longitudes."""

    def centred(low: float, high: float) -> Floats:
        count = max(1, int((high - low) / spacing))
        return (low + high) / 2 + spacing * (np.arange(count) - (count - 1) / 2)

    x, y = (axis.ravel() for axis in np.meshgrid(centred(*view.box[:2]), centred(*view.box[2:])))
    lat_deg, lon_deg = view.unproject(x, y)

    # A point beyond the edge of a world map comes back at the other side.
    is_inside = np.abs(view.project(lat_deg, lon_deg)[0] - x) < 1e-3 * spacing
    return np.column_stack([x, y])[is_inside], lat_deg[is_inside], lon_deg[is_inside]
