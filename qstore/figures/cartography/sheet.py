"""A page of map panels that share one view, each with coastlines, a graticule and any overlays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon

from qstore.arrays import Floats
from qstore.earth.sphere import RADIUS_KM
from qstore.figures.cartography.coastlines import coastlines, without_seams
from qstore.figures.cartography.graticule import graticule
from qstore.figures.cartography.projections import MapView
from qstore.figures.colour_scales import ColourScale, colour_bar
from qstore.figures.style import CAUTION_LINE_IN, CAUTION_STYLE, INK, WIDTH_IN, page, wrapped
from qstore.models.regions import GridCells

# Each map has this room round it. Its heading is above it, and below are its longitudes and then its colour bar.
_LEFT_MARGIN_IN = 0.55
_RIGHT_MARGIN_IN = 0.2
_HEADING_HEIGHT_IN = 0.24
_LON_LABELS_HEIGHT_IN = 0.24
_COLOUR_BAR_ROOM_IN = 0.52
_SCALE_BAR_ROOM_IN = 0.2

_TALLEST_MAP_IN = 5.2
_NARROWEST_COLUMN_IN = 3.1
"""A page with many columns is widened so that each has this much."""
_RASTER_DPI = 200
"""A grid is drawn as an image with this many pixels to the inch."""
_PLATE_BOUNDARY_COLOUR = "#b0179b"
_LABEL_STYLE_BY_SIDE: dict[str, dict[str, Any]] = {
    "left": {"xytext": (-4, 0), "ha": "right", "va": "center"},
    "below": {"xytext": (0, -3), "ha": "center", "va": "top"},
    "on": {"xytext": (0, 0), "ha": "center", "va": "center", "bbox": {"fc": "white", "lw": 0, "alpha": 0.7, "pad": 1}},
}


@dataclass(frozen=True)
class Overlays:
    """What is drawn on top of every map of a figure, besides the coastlines."""

    plate_boundaries: Sequence[Floats] = ()
    """Each line is an array of (lon, lat) rows in degrees."""
    hotspots: Floats | None = None
    """The places to mark, as (lon, lat) rows in degrees."""
    stations: Floats | None = None
    """The stations to mark, likewise."""


class MapSheet:
    """A figure with one base map for each heading, in rows, and room for a colour bar or a legend below each.

    `panels` holds the axes of the maps, in the order of the headings. Their coordinates are the x and y of `view`.
    If there are `cautions`, they are the phrases to set in red between each map and its heading.
    """

    def __init__(
        self,
        view: MapView,
        headings: Sequence[str],
        *,
        title: str,
        caption: str,
        overlays: Overlays | None = None,
        columns: int | None = None,
        has_scale_bars: bool = False,
        cautions: Sequence[Sequence[str]] = (),
    ) -> None:
        self.view = view
        left, right, bottom, top = view.box
        height_over_width = (top - bottom) / (right - left)
        columns = columns or _column_count(len(headings), height_over_width)
        rows = math.ceil(len(headings) / columns)

        # A map fills the width of its column, unless that would make it too tall.
        page_width_in = max(WIDTH_IN, _NARROWEST_COLUMN_IN * columns)
        column_width_in = page_width_in / columns
        room_in = column_width_in - _LEFT_MARGIN_IN - _RIGHT_MARGIN_IN
        self._map_width_in = min(room_in, _TALLEST_MAP_IN / height_over_width)
        self._map_height_in = self._map_width_in * height_over_width

        characters = int(14 * column_width_in)
        caution_texts = [wrapped("\n".join(map(_as_sentence, phrases)), characters) for phrases in cautions]
        self._caution_room_in = CAUTION_LINE_IN * max((len(text.splitlines()) for text in caution_texts), default=0)

        heading_height_in = (_HEADING_HEIGHT_IN if any(headings) else 0.0) + self._caution_room_in
        scale_bar_room_in = _SCALE_BAR_ROOM_IN if has_scale_bars else 0.0
        below_map_in = _LON_LABELS_HEIGHT_IN + _COLOUR_BAR_ROOM_IN + scale_bar_room_in
        row_height_in = heading_height_in + self._map_height_in + below_map_in
        self.figure, caption_height_in = page(page_width_in, rows * row_height_in, title, caption)

        # The origin of a panel is at the left of its map and below its colour bar, measured from the page's corner.
        indent_in = (column_width_in - self._map_width_in + _LEFT_MARGIN_IN - _RIGHT_MARGIN_IN) / 2
        self._origins_in = []
        for index in range(len(headings)):
            row, column = divmod(index, columns)
            left_in = column * column_width_in + indent_in
            bottom_in = caption_height_in + (rows - 1 - row) * row_height_in + scale_bar_room_in
            self._origins_in.append((left_in, bottom_in))

        self._coastlines = view.project_line(*coastlines(RADIUS_KM * (right - left)))
        self._graticule_lines, self._graticule_labels = graticule(view, self._map_width_in)
        self.panels = [
            self._add_base_map(index, heading, overlays or Overlays()) for index, heading in enumerate(headings)
        ]
        for axes, text in zip(self.panels, caution_texts, strict=False):
            if text:
                height = 1 + (self._caution_room_in + 0.02) / self._map_height_in
                axes.text(0.5, height, text, transform=axes.transAxes, ha="center", va="top", **CAUTION_STYLE)

    def draw_grid(self, index: int, cells: GridCells, values: Floats, mapping: ScalarMappable) -> None:
        """Fill a panel with a map of `values`, of shape (lat, lon).

        Each pixel takes the colour of the cell under it, which leaves no seam at a pole or for any central meridian.
        """
        pixel_values = cells.sample(values, *self._pixel_lat_lon)
        colours = mapping.to_rgba(np.ma.masked_invalid(pixel_values), bytes=True)
        image = self.panels[index].imshow(colours, extent=self.view.box, origin="lower", interpolation="none")
        self.clip_to_frame(index, image)

    def clip_to_frame(self, index: int, artist: Artist) -> None:
        """Hide whatever part of a drawing lies outside the outline of a panel's map."""
        frame = self.panels[index].patches[0]
        artist.set_clip_path(frame)

    def add_colour_bar(self, index: int, mapping: ScalarMappable, scale: ColourScale, values: Floats) -> None:
        """Centre a colour bar under a panel. Its ends are pointed where `values` go beyond them."""
        left_in, bottom_in = self._origins_in[index]
        length_in = min(max(0.8 * self._map_width_in, 1.8), 3.4)
        bar_left_in = left_in + (self._map_width_in - length_in) / 2
        bar_bottom_in = bottom_in + _COLOUR_BAR_ROOM_IN - 0.1
        colour_bar(self._add_axes(bar_left_in, bar_bottom_in, length_in, 0.09), mapping, scale, values)

    def add_scale_bar(self, index: int, length: float, line_width: float, text: str) -> None:
        """Put a line and what it stands for under a panel's colour bar. Its `length` is in the map's coordinates."""
        left_in, bottom_in = self._origins_in[index]
        axes = self._add_axes(left_in, bottom_in - _SCALE_BAR_ROOM_IN, self._map_width_in, _SCALE_BAR_ROOM_IN)
        left, right, _, _ = self.view.box
        axes.set(xlim=(left, right), ylim=(-1, 1), autoscale_on=False)
        axes.set_axis_off()

        middle = (left + right) / 2
        line_end = middle - 0.026 * len(text) * (right - left) / self._map_width_in  # a letter is about 0.052 in wide
        style: dict[str, Any] = {"color": "black", "solid_capstyle": "butt", "clip_on": False}
        axes.plot([line_end - length / 2, line_end + length / 2], [0, 0], lw=line_width, label="scale bar", **style)
        beside: dict[str, Any] = {"xy": (line_end + length / 2, 0), "xytext": (5, 0), "textcoords": "offset points"}
        axes.annotate(text, va="center", size=7, annotation_clip=False, **beside)

    @cached_property
    def _pixel_lat_lon(self) -> tuple[Floats, Floats]:
        """The latitude and longitude of the centre of each pixel of a map, which broadcast to (rows, columns)."""
        left, right, bottom, top = self.view.box
        x = _pixel_centres(left, right, self._map_width_in)
        y = _pixel_centres(bottom, top, self._map_height_in)
        return self.view.unproject(x[None, :], y[:, None])

    def _add_axes(self, left_in: float, bottom_in: float, width_in: float, height_in: float) -> Axes:
        """Add axes at a place given in inches, which matplotlib wants as fractions of the page."""
        page_width_in, page_height_in = self.figure.get_size_inches()
        return self.figure.add_axes(
            (left_in / page_width_in, bottom_in / page_height_in, width_in / page_width_in, height_in / page_height_in)
        )

    def _add_base_map(self, index: int, heading: str, overlays: Overlays) -> Axes:
        """Add the axes of one panel, with its heading, frame, graticule, coastlines and overlays."""
        left_in, bottom_in = self._origins_in[index]
        map_bottom_in = bottom_in + _COLOUR_BAR_ROOM_IN + _LON_LABELS_HEIGHT_IN
        axes = self._add_axes(left_in, map_bottom_in, self._map_width_in, self._map_height_in)
        axes.set(xlim=self.view.box[:2], ylim=self.view.box[2:], autoscale_on=False)
        axes.set_axis_off()
        axes.set_title(
            wrapped(heading, int(15 * self._map_width_in)), pad=4, y=1 + self._caution_room_in / self._map_height_in
        )
        frame = axes.add_patch(Polygon(self.view.outline(), fill=False, ec=INK, lw=0.7, zorder=6, clip_on=False))

        # A small map gets thinner lines and smaller markers.
        line_scale = min(1.0, 0.35 + self._map_width_in / 8)
        lines = axes.plot(*self._graticule_lines, color=INK, alpha=0.3, lw=0.3, zorder=2)
        lines += axes.plot(*self._coastlines, color=INK, lw=0.55 * line_scale, zorder=3)
        lines += self._draw_overlays(axes, overlays, line_scale)
        for line in lines:
            line.set_clip_path(frame)

        for label in self._graticule_labels:
            style = _LABEL_STYLE_BY_SIDE[label.side]
            axes.annotate(
                label.text, (label.x, label.y), textcoords="offset points", size=6.5, annotation_clip=False, **style
            )
        return axes

    def _draw_overlays(self, axes: Axes, overlays: Overlays, line_scale: float) -> list[Line2D]:
        """Draw the plate boundaries, hotspots and stations, if there are any, and return what was drawn."""
        lines = []
        if len(overlays.plate_boundaries):
            joined = np.vstack([np.vstack([line, [np.nan, np.nan]]) for line in overlays.plate_boundaries])
            x, y = self.view.project_line(*without_seams(joined))
            lines += axes.plot(x, y, c=_PLATE_BOUNDARY_COLOUR, lw=0.7 * line_scale, zorder=3)
        if overlays.hotspots is not None:
            x, y = self.view.project(overlays.hotspots[:, 1], overlays.hotspots[:, 0])
            lines += axes.plot(x, y, "o", ms=4.5 * line_scale, mfc="white", mec=INK, mew=0.7 * line_scale, zorder=4)
        if overlays.stations is not None:
            x, y = self.view.project(overlays.stations[:, 1], overlays.stations[:, 0])
            size = max(line_scale, 0.8) * marker_size(len(x))  # or on a small map it would be a dot
            lines += axes.plot(x, y, "^", ms=size, mfc=INK, mec="white", mew=size / 12, zorder=4)
        return lines


def _as_sentence(phrase: str) -> str:
    return phrase[:1].upper() + phrase[1:]


def marker_size(count: int) -> float:
    """Return the width of a marker in points, which shrinks as more of them share the map."""
    return float(np.clip(9 - 1.8 * np.log10(count + 1), 1.8, 6.5))


def _column_count(map_count: int, height_over_width: float) -> int:
    """Return the number of columns that keeps a page of that many maps from growing very long."""
    if map_count == 1:
        return 1
    maps_are_wide = height_over_width < 0.7
    if map_count <= 4 or (map_count <= 8 and maps_are_wide):
        return 2
    return 3 + map_count // 19


def _pixel_centres(low: float, high: float, length_in: float) -> Floats:
    """Return the map coordinate of the middle of each pixel along a side that is `length_in` long on the page."""
    pixel_count = round(length_in * _RASTER_DPI)
    edges_and_centres = np.linspace(low, high, 2 * pixel_count + 1)
    return edges_and_centres[1::2]
