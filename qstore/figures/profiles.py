"""Figures of a model against depth or period: great-circle sections, radial profiles and mean curves.

The models have maps by depth or by period, whose values are their *levels*.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qstore.arguments import argument
from qstore.arrays import Floats
from qstore.earth.sphere import Arcs, geographic, has_great_circle, unit_vectors
from qstore.errors import InputError
from qstore.figures.cartography.coastlines import coastlines
from qstore.figures.cartography.graticule import lat_text, lon_text
from qstore.figures.cartography.projections import view_of
from qstore.figures.colour_scales import colour_bar, colour_mapping, colour_scale_of
from qstore.figures.style import (
    INK,
    RED,
    WIDTH_IN,
    LegendEntries,
    legend,
    level_chart,
    page,
    plain_log_ticks,
    series_colours,
    styled,
    zero_line,
)
from qstore.models.analysis import analysed, cells_of
from qstore.models.levels import level_scale
from qstore.models.quantities import Quantity, quantity_of
from qstore.models.reading import ModelReading

LatLon = tuple[float, float]
"""A geographic latitude and longitude in degrees."""

# A section is an image with this many pixels along the great circle, and this many from its first level to its last.
_SECTION_COLUMNS = 720
_SECTION_ROWS = 400
_ROWS_OF_WHOLE_MAPS = 150
"""There are fewer rows where each takes a whole map, to filter it or to find its mean."""
_LOCATOR_KM_PER_RADIUS = 16_000
"""The locator map is small, so its coastlines are as coarse as those of a map about 2.5 times as wide."""


@styled
def section_figure(
    reading: ModelReading,
    start: LatLon,
    end: LatLon,
    *,
    title: str,
    caption: str,
    limits: tuple[float, float] | None = None,
) -> Figure:
    """Draw a model beneath the shorter great circle from `start` to `end`, beside a small map that locates it.

    The model is read at every pixel from its first level to its last. `limits` are the ends of the colour bar.
    """
    if len(reading.levels) < 2:
        raise InputError("a section needs two or more depths or periods, and this has one. Draw a map instead.")
    arc, lat, lon = section_points(start, end)

    level_label, on_axis = level_scale(str(reading.model.axis), reading.levels)
    top, bottom = on_axis(reading.levels[[0, -1]])
    row_count = _ROWS_OF_WHOLE_MAPS if reading.needs_whole_maps else _SECTION_ROWS
    row_levels = on_axis(np.linspace(top, bottom, 2 * row_count + 1)[1::2])
    section = replace(reading, levels=row_levels).beneath(lat, lon)
    if not np.isfinite(section).any():
        if reading.model.min_resolution is not None:
            raise InputError(
                f"nothing is left of the section when it is {reading.model.resolution_mask_text}. "
                f"Move it, or lower {argument('min_resolution')}."
            )
        raise InputError("the section passes over no part of the model. Give its ends as latitude, then longitude.")

    scale = colour_scale_of(reading.grid)
    mapping = colour_mapping(scale, section, limits)
    colours = mapping.to_rgba(np.ma.masked_invalid(section))

    # The section is 2.25 inches high, and has an inch below it for its labels and its colour bar.
    figure, caption_height_in = page(WIDTH_IN, 3.5, title, caption)
    page_height_in = figure.get_figheight()
    axes = figure.add_axes((0.09, (caption_height_in + 1) / page_height_in, 0.68, 2.25 / page_height_in))
    extent = (0, float(arc.length_km[0]), bottom, top)
    axes.imshow(colours, extent=extent, aspect="auto", interpolation="none")

    length_deg = np.degrees(arc.length_rad[0])
    axes.spines[:].set_visible(True)
    axes.set(xlabel=f"Distance (km), {length_deg:.3g}° in all", ylabel=level_label)
    axes.set_title(f"A  {place_text(start)}", loc="left")
    axes.set_title(f"{place_text(end)}  B", loc="right")

    colour_bar(axes.inset_axes((0.2, -0.26, 0.6, 0.04)), mapping, scale, section)
    _draw_locator_map(axes.inset_axes((1.025, 0.2, 0.29, 0.6)), lat, lon)
    return figure


def section_points(start: LatLon, end: LatLon) -> tuple[Arcs, Floats, Floats]:
    """Return the shorter great circle between two places, and the latitudes and longitudes of points along it.

    The points are evenly spaced from one end to the other, one for each column of pixels of a section.
    """
    _check_place(start)
    _check_place(end)
    ends = unit_vectors(*np.transpose([start, end]))
    if not has_great_circle(ends[0], ends[1]):
        raise InputError("the section's ends coincide or are antipodal, so no one great circle joins them. Move one.")

    arc = Arcs.between(ends[:1], ends[1:])
    lat, lon = geographic(arc.points(np.linspace(0, 1, _SECTION_COLUMNS))[0])
    return arc, lat, lon


def _draw_locator_map(axes: Axes, lat: Floats, lon: Floats) -> None:
    """Fill `axes` with a map of the line of a section, with its ends marked A and B."""
    view = view_of(lat, lon, margin=0.2)
    left, right, bottom, top = view.box
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set_axis_off()

    axes.fill(*view.outline().T, fill=False, ec=INK, lw=0.5, clip_on=False)
    axes.plot(*view.project_line(*coastlines(_LOCATOR_KM_PER_RADIUS * (right - left))), color="#777777", lw=0.3)
    axes.plot(*view.project_line(lat, lon), color=RED)

    ends_x, ends_y = view.project(lat[[0, -1]], lon[[0, -1]])
    circle = {"boxstyle": "circle,pad=0.15", "fc": "white", "lw": 0.5}
    for letter, x, y in zip("AB", ends_x, ends_y, strict=True):
        axes.text(x, y, letter, ha="center", va="center", size=6, bbox=circle)


@styled
def profile_figure(
    readings: Mapping[str, ModelReading], *, title: str, caption: str, at: LatLon | None = None
) -> Figure:
    """Draw named models of one quantity against depth, which runs downwards, or against period.

    Each curve is the model at the place `at`. Without a place it is the area-weighted mean, shaded to one lateral
    standard deviation. Q is averaged as ln Q, so its curve against period is the mean ln Q of Adenis et al. (2017).
    """
    kinds = {(quantity_of(reading.grid), reading.model.axis) for reading in readings.values()}
    if len(kinds) != 1:
        raise InputError("a profile shows one quantity against one of depth and period. Give models of one kind.")
    ((quantity, axis),) = kinds
    if axis is None:
        raise InputError("this model has neither depths nor periods. Draw a map instead.")

    against_depth = axis == "depth_km"
    level_label, on_axis = level_scale(axis, np.concatenate([reading.levels for reading in readings.values()]))
    figure, axes = level_chart(title, caption, against_depth=against_depth)

    entries: LegendEntries = []
    for (name, reading), colour in zip(readings.items(), series_colours(len(readings)), strict=True):
        levels = on_axis(reading.levels)
        if at is None:
            curve, low, high = _mean_and_spread(reading.grid)
            shade_between = axes.fill_betweenx if against_depth else axes.fill_between
            shade_between(levels, low, high, color=colour, alpha=0.15, lw=0)
        else:
            curve = values_beneath(reading, at)
        if not np.isfinite(curve).any():
            where = f" at {place_text(at)}" if at else ""
            raise InputError(f"{name} has no value{where}. Choose a part that it covers.")

        x, y = (curve, levels) if against_depth else (levels, curve)
        (line,) = axes.plot(x, y, "o-", ms=2.5, c=colour)
        entries.append((line, name))

    _label_profile_axes(axes, quantity, level_label, against_depth)
    if at:
        axes.set_title(place_text(at), size=8)
    else:
        average = "Mean of ln Q" if quantity.logarithmic else "Mean"
        axes.set_title(f"{average} by area, ± one lateral standard deviation", size=8)
    legend(axes, entries)
    return figure


def values_beneath(reading: ModelReading, place: LatLon) -> Floats:
    """Return a model's value at each level beneath a place that a user gave."""
    _check_place(place)
    lat, lon = np.array(place, float)[:, None]
    return reading.beneath(lat, lon)[:, 0]


def _label_profile_axes(axes: Axes, quantity: Quantity, level_label: str, against_depth: bool) -> None:
    """Label and scale the two axes of a profile whose curves have been drawn."""
    value_axis, level_axis = (axes.xaxis, axes.yaxis) if against_depth else (axes.yaxis, axes.xaxis)
    value_axis.set_label_text(quantity.label)
    level_axis.set_label_text(level_label)
    level_axis.set_inverted(against_depth)

    if quantity.logarithmic:
        set_value_scale = axes.set_xscale if against_depth else axes.set_yscale
        set_value_scale("log")
        plain_log_ticks(value_axis)
    else:
        zero_line(axes, "x" if against_depth else "y", always=quantity.is_perturbation)
        axes.locator_params(nbins=6)


def _mean_and_spread(grid: xr.DataArray) -> Floats:
    """Return the area-weighted mean, and one standard deviation below and above it, with shape (3, levels).

    For Q they are found for the logarithm and converted back, so the mean is the geometric one.
    """
    cells, values = cells_of(grid), analysed(grid)
    mean = cells.mean(values)
    std = np.sqrt(cells.mean((values - mean[:, None, None]) ** 2))
    curves = np.stack([mean, mean - std, mean + std])
    return np.exp(curves) if quantity_of(grid).logarithmic else curves


def _check_place(place: LatLon) -> None:
    lat, lon = place
    if not (abs(lat) <= 90 and abs(lon) <= 360):
        raise InputError(f"{lat:g}, {lon:g} is no place on Earth. Give latitude, then longitude.")


def place_text(place: LatLon) -> str:
    """Return a place as a figure names it, such as "20°N 156°W"."""
    lat, lon = place
    return f"{lat_text(lat)} {lon_text(lon)}"
