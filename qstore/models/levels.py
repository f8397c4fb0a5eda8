"""The levels of a model, which are its periods or its depths: naming them, asking for them and finding them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qstore.arguments import argument
from qstore.arrays import Floats, Ints
from qstore.errors import InputError, RecipeError

SAME_LEVEL = 1e-4
"""Periods that differ by less than this share are one period: 1.3333 is 4/3."""


class LevelAxis(NamedTuple):
    long_name: str
    units: str


LEVEL_AXES = {"period_s": LevelAxis("Period", "s"), "depth_km": LevelAxis("Depth", "km")}
"""By the name of the dimension, which is also the name of the argument that asks for levels along it."""


def level_scale(axis: str, levels: Floats) -> tuple[str, Callable[[Floats], Floats]]:
    """Return the label of a figure's axis for those levels, such as "Period (s)", and what turns levels into its unit.

    The axis is one of frequency if more of the periods' range, in octaves, lies above 1 Hz than below. The function is
    its own inverse.
    """
    if axis == "period_s" and np.min(levels) * np.max(levels) < 1:
        return "Frequency (Hz)", lambda values: 1 / values
    return f"{LEVEL_AXES[axis].long_name} ({LEVEL_AXES[axis].units})", np.asarray


def level_text(axis: str, level: float) -> str:
    """Return a level in a few digits, such as "50 s" or "0.333 s"."""
    text = f"{level:g}"
    if len(text) > 5:
        text = f"{level:.3g}" if abs(level) < 100 else f"{round(level, 1):g}"
    return f"{text} {LEVEL_AXES[axis].units}"


def level_heading(axis: str, level: float) -> str:
    """Return a level as a figure names it. From 1 Hz up the frequency comes first, as in "3 Hz (0.333 s)"."""
    text = level_text(axis, level)
    return f"{1 / level:.3g} Hz ({text})" if axis == "period_s" and 0 < level <= 1 else text


@dataclass(frozen=True)
class WantedLevels:
    """The periods and depths that a user asked for, in ascending order. None stands for all that a model has."""

    period_s: Floats | None = None
    depth_km: Floats | None = None

    @classmethod
    def of(cls, period_s: float | Sequence[float] | None, depth_km: float | Sequence[float] | None) -> "WantedLevels":
        return cls(_sorted_levels(period_s), _sorted_levels(depth_km))

    def on(self, axis: str | None) -> Floats | None:
        """Return the levels that were asked for along one axis."""
        return getattr(self, axis) if axis else None

    def check_only(self, axes: Sequence[str | None], model_name: str) -> None:
        """Refuse levels along any axis but those, rather than ignore them."""
        for axis, described in LEVEL_AXES.items():
            if self.on(axis) is not None and axis not in axes:
                raise InputError(
                    f"{model_name} does not vary with {described.long_name.lower()}. Leave out {argument(axis)}."
                )


def _sorted_levels(given: float | Sequence[float] | None) -> Floats | None:
    if given is None:
        return None
    levels = np.unique(np.asarray(given, float))
    if not (levels.size and np.isfinite(levels).all()):
        raise InputError("periods and depths must be numbers. Give at least one, or leave the option out.")
    return levels


def bracket(levels: Floats, wanted: Floats) -> tuple[Ints, Floats]:
    """Find each wanted level among ascending `levels`.

    Returns the index of the level at or below it, and how far it lies towards the next one: 0 on a level, and NaN
    outside them all.
    """
    indices = np.arange(len(levels))
    position = np.interp(wanted, levels, indices, left=np.nan, right=np.nan)

    nearest = np.rint(np.nan_to_num(np.interp(wanted, levels, indices))).astype(int)
    on_a_level = np.abs(levels[nearest] - wanted) <= SAME_LEVEL * np.abs(wanted)
    position = np.where(on_a_level, nearest, position)

    lower = np.floor(np.nan_to_num(position)).astype(int)
    return lower, position - lower


def middle_depths_km(top_km: Floats) -> Floats:
    """Return the depths at which layers are compared: the middle of each, and the top of the half-space below them."""
    return np.append((top_km[:-1] + top_km[1:]) / 2, top_km[-1])


def evenly_spaced(count: int, most: int) -> Ints:
    """Return the indices of at most `most` of `count` levels, spread evenly from the first to the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def unabbreviated(periods_s: Floats, wanted_s: Floats) -> Floats:
    """Return the wanted periods, where one typed as a heading shows it, such as 0.333, stands for the whole one."""
    shown_s = np.array([float(level_text("period_s", period_s).removesuffix(" s")) for period_s in periods_s])
    nearest = np.searchsorted((periods_s[:-1] + periods_s[1:]) / 2, wanted_s)
    return np.where(shown_s[nearest] == wanted_s, periods_s[nearest], wanted_s)


def period_indices(periods_s: Floats, wanted_s: Floats, model_name: str) -> Ints:
    """Return the ascending indices of the wanted periods, each of which must be one of the model's `periods_s`."""
    index, fraction = bracket(periods_s, unabbreviated(periods_s, wanted_s))
    if (fraction != 0).any():
        listed = ", ".join(f"{period_s:g}" for period_s in periods_s)
        raise InputError(f"{model_name} has no map at {wanted_s[fraction != 0][0]:g} s. Its periods are {listed}.")
    return np.unique(index)


def stated_at_periods(stated: float | Mapping[str, float], periods_s: Floats, key: str) -> Floats:
    """Return a recipe's value at each period: one number for all, or a table read linearly between its periods.

    `key` names the value in the error that is raised for a period outside the table.
    """
    if not isinstance(stated, Mapping):
        return np.full(len(periods_s), float(stated))

    table_periods_s, values = np.array(sorted((float(period), value) for period, value in stated.items())).T
    lower, fraction = bracket(table_periods_s, periods_s)
    if np.isnan(fraction).any():
        raise RecipeError(
            f"{key} runs from {table_periods_s[0]:g} to {table_periods_s[-1]:g} s, "
            f"and the data have {periods_s[np.isnan(fraction)][0]:g} s. Extend it."
        )
    upper = np.minimum(lower + 1, len(values) - 1)
    return values[lower] + fraction * (values[upper] - values[lower])
