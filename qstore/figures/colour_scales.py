"""How the values of a map become colours, and the colour bar that explains them.

The colour maps are Crameri's scientific ones. Red always stands for high attenuation or low velocity.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from qstore.arrays import Floats
from qstore.errors import InputError
from qstore.figures.style import MASKED, plain_log_ticks, wrapped
from qstore.inverse.anisotropy.terms import AZIMUTHAL_COVERAGE, STRENGTH, STRENGTH_STD
from qstore.models.quantities import APPRAISAL_GRIDS, QUANTITIES, Family, Quantity, quantity_of

_USED_PART_OF_COLOUR_MAP = {"roma": (0, 1), "vik": (0.1, 0.9), "acton": (0.2, 1), "navia": (0.2, 1)}
"""The ends that are left out are too dark to show a coastline."""
_COLOUR_MAPS_THAT_START_RED = {"roma"}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_TICKS = 5
_CHARACTER_WIDTH_IN = 0.062
"""This is about the width of one digit of a tick's label."""

ScaleKind = Literal["linear", "log", "signed", "positive"]
"""Linear and log scales are centred on the mean, and a signed one on zero. A positive one starts at zero."""


@dataclass(frozen=True)
class ColourScale:
    """How a quantity is coloured, apart from the limits, which depend on the values that are drawn."""

    label: str
    """The text under the colour bar, with the unit."""
    kind: ScaleKind
    colour_map: str
    """The name of one of Crameri's colour maps."""
    red_end: Literal["low", "high"] = "low"
    """Which end is red. A positive scale has no red."""
    as_fractions: bool = False
    """Whether the colour bar writes 0.005 as 1/200, so that a map of 1/Q shows Q too."""

    @property
    def is_logarithmic(self) -> bool:
        return self.kind == "log"


def colour_scale_of(grid: xr.DataArray) -> ColourScale:
    """Return the colour scale for what a grid holds: an appraisal, a quantity of the table, or a user's own."""
    quantity = quantity_of(grid)
    if grid.name in (*APPRAISAL_GRIDS, STRENGTH, STRENGTH_STD, AZIMUTHAL_COVERAGE):
        return ColourScale(quantity.label, "positive", "acton" if grid.name in ("std", STRENGTH_STD) else "navia")

    if quantity.name not in QUANTITIES:
        # Only its values can show whether a user's own quantity is a departure from a mean.
        has_both_signs = bool((grid < 0).any() and (grid > 0).any())
        quantity = replace(quantity, is_perturbation=has_both_signs)
    return quantity_scale(quantity)


def quantity_scale(quantity: Quantity) -> ColourScale:
    """Return the colour scale of a quantity. The anomalies of a recovery test are coloured like differences."""
    kind: ScaleKind
    if quantity.logarithmic:
        kind = "log"
    elif quantity.is_perturbation:
        kind = "signed"
    else:
        kind = "linear"

    return ColourScale(
        label=quantity.label,
        kind=kind,
        colour_map="vik" if quantity.family is Family.TEST_ANOMALY else "roma",
        red_end=_end_with_low_q(quantity),
        as_fractions=quantity.is_inverse_q,
    )


def difference_scale(quantity: Quantity) -> ColourScale:
    """Return the colour scale for one map of a quantity minus another. Q is subtracted as ln Q."""
    name = f"Difference in ln({quantity.long_name})" if quantity.logarithmic else f"Difference: {quantity.long_name}"
    return ColourScale(replace(quantity, long_name=name).label, "signed", "vik", _end_with_low_q(quantity))


def _end_with_low_q(quantity: Quantity) -> Literal["low", "high"]:
    return "low" if quantity.sign_against_q > 0 else "high"


def colour_mapping(
    scale: ColourScale,
    values: Floats,
    limits: tuple[float, float] | None = None,
    *,
    saturated: float = 0.02,
    least_spread: float = 0.0,
) -> ScalarMappable:
    """Return matplotlib's mapping from values to the colours of a scale, in which NaN is grey.

    `limits` are the values at the two ends. If they are not given, they are chosen so that about the fraction
    `saturated` of `values` lies beyond them, but differ from their centre by at least the share `least_spread` of it.
    """
    if limits is None:
        limits = _automatic_limits(scale, values, saturated, least_spread)
    else:
        _check_limits(scale, limits)

    start, stop = _USED_PART_OF_COLOUR_MAP[scale.colour_map]
    colours = ListedColormap(cm.cmaps[scale.colour_map](np.linspace(start, stop, 256)))

    # A positive scale goes from light at zero to dark, and the others have red at the end that they ask for.
    starts_red = scale.colour_map in _COLOUR_MAPS_THAT_START_RED
    if scale.kind == "positive" or starts_red != (scale.red_end == "low"):
        colours = ListedColormap(colours(np.arange(255, -1, -1)))

    # Zero keeps the middle colour of a signed scale whose limits are uneven, so one end of the colours goes unused.
    low, high = limits
    if scale.kind == "signed" and low < 0 < high:
        reach = max(-low, high)
        colours = ListedColormap(colours(np.linspace(1 + low / reach, 1 + high / reach, 256) / 2))

    norm = LogNorm(*limits) if scale.is_logarithmic else Normalize(*limits)
    return ScalarMappable(norm, colours.with_extremes(bad=MASKED))


def _check_limits(scale: ColourScale, limits: tuple[float, float]) -> None:
    """Refuse limits that do not ascend or are not finite, or on a logarithmic scale are not positive."""
    low, high = limits
    lower_bound = 0 if scale.is_logarithmic else -np.inf
    if not lower_bound < low < high < np.inf:
        remedy = "two positive numbers" if scale.is_logarithmic else "two numbers"
        raise InputError(f"the colour limits {low:g}, {high:g} are no range. Give {remedy}, lower first.")


def _automatic_limits(scale: ColourScale, values: Floats, saturated: float, least_spread: float) -> tuple[float, float]:
    """Return limits either side of the scale's centre, beyond which lies about the fraction `saturated` of values."""
    values = values[np.isfinite(values)].astype(float)
    if scale.is_logarithmic:
        values = np.log(values[values > 0])
    if values.size == 0:
        values = np.zeros(1)

    if scale.kind in ("signed", "positive"):
        centre = 0.0
    else:
        # The values are clipped first, so that a few outliers cannot move the centre.
        lowest, highest = np.quantile(values, [saturated / 2, 1 - saturated / 2])
        centre = float(np.clip(values, lowest, highest).mean())
    half_range = max(
        _half_range(values, centre, saturated), least_spread * (1 if scale.is_logarithmic else abs(centre))
    )
    low = centre - half_range
    high = centre + half_range

    if scale.is_logarithmic:
        return float(np.exp(low)), float(np.exp(high))
    if scale.kind == "positive" or (scale.kind == "linear" and values.min() >= 0):
        low = max(low, 0.0)
    return low, high


def _half_range(values: Floats, centre: float, saturated: float) -> float:
    """Return how far a colour scale reaches on each side of its centre. This is never zero."""
    deviation = np.abs(values - centre)
    rounding = 1e-6 * abs(centre)

    half_range = float(np.quantile(deviation, 1 - saturated))
    if half_range > max(rounding, 0.05 * deviation.max()):
        return half_range
    if deviation.max() > rounding:  # The map is a spike, which the quantile would cut off.
        return float(deviation.max())
    return 0.01 * abs(centre) or 1.0  # The map is a constant.


def colour_bar(axes: Axes, mapping: ScalarMappable, scale: ColourScale, values: Floats) -> None:
    """Fill `axes` with a labelled horizontal colour bar, which is pointed at each end that `values` go beyond."""
    low, high = mapping.get_clim()
    bar = axes.figure.colorbar(mapping, cax=axes, orientation="horizontal", extend=_exceeded_ends(values, low, high))
    bar.set_label(wrapped(scale.label, 48), size=7.5, labelpad=2)
    axes.tick_params(length=2, width=0.5, pad=1.5)

    if scale.is_logarithmic:
        plain_log_ticks(axes.xaxis, most=6)
        axes.minorticks_off()
    elif scale.as_fractions:
        ticks = _fraction_ticks(low, high)
        bar.set_ticks(list(ticks.values()), labels=list(ticks))
    else:
        length_in = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
        ticks = _round_ticks(low, high, length_in)
        bar.set_ticks(list(ticks.values()), labels=list(ticks))


def _exceeded_ends(values: Floats, low: float, high: float) -> str:
    """Return which limits the values pass by more than rounding error, in the words of matplotlib's `extend`."""
    rounding = 1e-9 * (high - low)
    any_below = np.any(values < low - rounding)
    any_above = np.any(values > high + rounding)
    if any_below:
        return "both" if any_above else "min"
    return "max" if any_above else "neither"


def _round_ticks(low: float, high: float, length_in: float) -> dict[str, float]:
    """Return multiples of a round step by their labels, as many as fit along a bar. Zero is one if it is in range."""
    ticks: dict[str, float] = {}
    finest_decade = 10 ** np.floor(np.log10((high - low) / _MOST_TICKS))
    for step in finest_decade * np.array([1, 2, 2.5, 5, 10, 20, 25, 50]):
        multiples = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        if len(multiples) < 2 and ticks:
            break

        ticks = {_number_text(multiple * step): multiple * step for multiple in multiples}
        label_width_in = _CHARACTER_WIDTH_IN * (max(map(len, ticks)) + 1)
        if len(ticks) <= _MOST_TICKS and label_width_in < length_in * step / (high - low):
            break
    return ticks


def _number_text(value: float) -> str:
    """Return a number as print has it, such as "−0.02" or "5×10⁻⁵"."""
    digits, _, exponent = f"{value:.9g}".partition("e")
    power = f"×10{str(int(exponent)).translate(_SUPERSCRIPTS)}" if exponent else ""
    return digits.replace("-", "−") + power


def _fraction_ticks(low: float, high: float) -> dict[str, float]:
    """Return about evenly spaced ticks of 1/Q at which Q is round, by their labels, as in {"1/200": 0.005}."""
    evenly_spaced = low + (high - low) * np.array([0.05, 0.35, 0.65, 0.95])
    tolerance = 0.04 * (high - low)
    if low < 0 < high:  # The ticks are then counted from zero.
        evenly_spaced = 0.3 * (high - low) * np.arange(-3, 4)
        is_inside = (low + tolerance <= evenly_spaced) & (evenly_spaced <= high - tolerance)
        evenly_spaced = evenly_spaced[is_inside | (evenly_spaced == 0)]

    ticks = {}
    for inverse_q in evenly_spaced:
        if inverse_q == 0:
            ticks["0"] = 0.0
        else:
            q = _roundest_q(inverse_q, tolerance)
            sign = "−" if q < 0 else ""
            ticks[f"{sign}1/{abs(q):g}"] = 1 / q
    return ticks


def _roundest_q(inverse_q: float, tolerance: float) -> float:
    """Return the Q with the fewest significant digits whose reciprocal is within `tolerance` of `inverse_q`."""
    for digits in range(1, 18):
        q = float(f"{1 / inverse_q:.{digits}g}")
        if abs(1 / q - inverse_q) <= tolerance:
            break
    return q
