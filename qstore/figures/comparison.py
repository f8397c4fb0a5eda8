"""Charts that compare models: by spherical-harmonic degree, by depth or period, by region and by sea-floor age.

Curves are given under the names that the legend shows. Those by degree start at degree 0, as `qstore.models.spectra`
returns them, but that degree is the mean and is not drawn.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qstore.arrays import Floats
from qstore.errors import InputError
from qstore.figures.style import (
    BLUE,
    INK,
    RED,
    LegendEntries,
    chart,
    legend,
    level_chart,
    plain_log_ticks,
    series_colours,
    styled,
    wrapped,
    zero_line,
)
from qstore.models.levels import level_scale
from qstore.models.regions import RegionAverages
from qstore.models.spectra import QVelocityScaling, significance_level

_CORRELATION_LIMITS = (-1.05, 1.05)
_Series = TypeVar("_Series")


@styled
def spectra_figure(powers: Mapping[str, Floats], *, label: str, title: str, caption: str) -> Figure:
    """Draw power against degree on a logarithmic axis. `label` names the field and its unit, as in "Power of ln Q"."""
    figure, (axes,) = chart(title, caption)
    entries = _draw_against_degree(axes, powers, logarithmic=True)
    legend(axes, entries, outside=True)
    axes.set_ylabel(label)
    return figure


@styled
def correlation_figure(
    correlations: Mapping[str, Floats], ratios: Mapping[str, Floats] | None = None, *, title: str, caption: str
) -> Figure:
    """Draw correlation against degree over the band that chance explains, and below it any ratios of amplitude."""
    if ratios:
        figure, panels = chart(title, caption, rows=2, height_in=2.5)
    else:
        figure, panels = chart(title, caption)

    axes = panels[0]
    entries = _draw_against_degree(axes, correlations)
    highest_degree = max(len(curve) for curve in correlations.values()) - 1
    degrees = np.arange(1, highest_degree + 1)
    threshold = significance_level(highest_degree)[1:]
    chance_band = axes.fill_between(degrees, -threshold, threshold, color="#e6e6e6", lw=0, zorder=0)
    axes.axhline(0, color=INK, lw=0.5)
    axes.set(ylabel="Correlation", ylim=_CORRELATION_LIMITS)
    legend(axes, [*entries, (chance_band, "Below the 95 % level")], outside=True)

    if ratios:
        axes = panels[1]
        axes.axhline(1, color=INK, lw=0.5)
        entries = _draw_against_degree(axes, ratios, logarithmic=True)
        legend(axes, entries, outside=True)
        axes.set_ylabel("Amplitude ratio")
    return figure


@styled
def level_correlation_figure(
    levels: Floats, correlations: Mapping[str, Floats], *, dimension: str, title: str, caption: str
) -> Figure:
    """Draw the overall correlation at each of `levels`. `dimension` is "depth_km", which runs down, or "period_s"."""
    against_depth = dimension == "depth_km"
    level_label, on_axis = level_scale(dimension, levels)
    figure, axes = level_chart(title, caption, against_depth=against_depth)

    entries: LegendEntries = []
    for name, curve, colour in _with_colours(correlations):
        x, y = (curve, levels) if against_depth else (on_axis(levels), curve)
        (line,) = axes.plot(x, y, "o-", color=colour)
        entries.append((line, name))

    if against_depth:
        axes.axvline(0, color=INK, lw=0.5)
        axes.set(xlabel="Correlation", xlim=_CORRELATION_LIMITS, ylabel=level_label)
        axes.invert_yaxis()
    else:
        axes.axhline(0, color=INK, lw=0.5)
        axes.set(ylabel="Correlation", ylim=_CORRELATION_LIMITS, xlabel=level_label)
    legend(axes, entries)
    return figure


@styled
def scaling_figure(scaling: QVelocityScaling, *, velocity: str = "c", title: str, caption: str) -> Figure:
    """Draw the coefficients of δln Q / ln Q against those of δc / c, after Adenis et al. (2017, fig. 11).

    A solid line shows the slope, and dotted ones the two regressions that bound it. `velocity` is the symbol of c.
    """
    figure, (axes,) = chart(title, caption, width_in=4.8, height_in=4.2)
    axes.plot(scaling.relative_velocity, scaling.relative_ln_q, "o", ms=2.5, mew=0, alpha=0.6, color=BLUE)
    x_limits = 1.1 * np.abs(scaling.relative_velocity).max() * np.array([-1, 1])
    y_limits = 1.1 * np.abs(scaling.relative_ln_q).max() * np.array([-1, 1])

    gentler, steeper = scaling.slope_bounds
    axes.plot(x_limits, scaling.slope * x_limits, color=RED, label=f"Slope {scaling.slope:.3g}")
    axes.plot(
        x_limits, gentler * x_limits, ":", color=INK, lw=0.8, label=f"Regressions: {gentler:.3g} and {steeper:.3g}"
    )
    axes.plot(x_limits, steeper * x_limits, ":", color=INK, lw=0.8)

    axes.set(xlim=x_limits, ylim=y_limits)
    zero_line(axes, "x")
    zero_line(axes, "y")
    axes.set(xlabel=f"Coefficients of δ{velocity} / {velocity}", ylabel="Coefficients of δln Q / ln Q")
    axes.locator_params(nbins=6)
    axes.legend(title=f"Correlation {scaling.correlation:.2f}", alignment="left")
    return figure


@styled
def regions_figure(averages: Mapping[str, RegionAverages], *, label: str, title: str, caption: str) -> Figure:
    """Draw a row for each region, with the mean and standard deviation there of each named map.

    All the maps must have been averaged over the same regions. `label` names their quantity and its unit.
    """
    series = _with_colours(averages)
    region_names = next(iter(averages.values())).names
    row_height_in = min(0.13 + 0.05 * len(series), 0.5)
    figure, (axes,) = chart(title, caption, height_in=0.9 + len(region_names) * row_height_in)

    entries: list[tuple[Any, str]] = []
    for index, (name, average, colour) in enumerate(series):
        # The maps are spread over the middle of each row, so that their bars do not hide each other.
        offset = 0.7 * ((index + 0.5) / len(series) - 0.5)
        rows = np.arange(len(region_names)) + offset
        bars = axes.errorbar(average.mean, rows, xerr=average.std, fmt="o", color=colour, lw=0.8)
        entries.append((bars, name))

    axes.set_yticks(range(len(region_names)), [wrapped(name, 40) for name in region_names])
    axes.set(xlabel=f"{label}: mean ± standard deviation", ylim=(len(region_names) - 0.5, -0.5))
    zero_line(axes, "x")
    axes.grid(axis="y", color="#eeeeee", lw=0.5)
    legend(axes, entries, outside=True)
    return figure


@styled
def age_figure(
    averages: Mapping[str, RegionAverages], edges_myr: Sequence[float], *, label: str, title: str, caption: str
) -> Figure:
    """Draw the mean of each named map in bins of sea-floor age, shaded to one standard deviation.

    `edges_myr` are the edges of the bins, and `label` names the maps' quantity and its unit.
    """
    figure, (axes,) = chart(title, caption)
    bin_centres_myr = np.convolve(edges_myr, [0.5, 0.5], "valid")

    entries: LegendEntries = []
    for name, average, colour in _with_colours(averages):
        low = average.mean - average.std
        high = average.mean + average.std
        axes.fill_between(bin_centres_myr, low, high, color=colour, alpha=0.12, lw=0)
        (line,) = axes.plot(bin_centres_myr, average.mean, "o-", color=colour)
        entries.append((line, name))

    axes.set(xlabel="Sea-floor age (Myr)", ylabel=label, xlim=(edges_myr[0], edges_myr[-1]))
    zero_line(axes, "y")
    legend(axes, entries, outside=True)
    return figure


def _with_colours(series: Mapping[str, _Series]) -> list[tuple[str, _Series, Any]]:
    """Return the name, the values and a colour for each series. There must be at least one."""
    if not series:
        raise InputError("there is nothing to compare. Choose a period or depth that both models have.")
    return list(zip(series, series.values(), series_colours(len(series)), strict=True))


def _draw_against_degree(axes: Axes, curves: Mapping[str, Floats], *, logarithmic: bool = False) -> LegendEntries:
    """Draw curves from degree 1 upwards, set up the axis of degree, and return the entries for a legend."""
    entries: LegendEntries = []
    for name, curve, colour in _with_colours(curves):
        values = np.asarray(curve, dtype=float)[1:]
        if logarithmic:
            # Degrees beyond a model's last hold only rounding error, which would stretch the axis.
            rounding = 1e-12 * np.nanmax(values, initial=0)
            values = np.where(values > rounding, values, np.nan)
        (line,) = axes.plot(np.arange(1, len(curve)), values, "o-", ms=2.5, color=colour)
        entries.append((line, name))

    highest_degree = max(len(curve) for curve in curves.values()) - 1
    axes.set(xlabel="Spherical-harmonic degree", xlim=(0.5, max(highest_degree, 1) + 0.5))
    axes.locator_params(axis="x", integer=True)

    has_positive_values = axes.dataLim.y1 > 0
    if logarithmic and has_positive_values:
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis)
    return entries
