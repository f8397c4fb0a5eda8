"""The page, type and colour scales that all figures share."""

import textwrap
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import numpy as np
from cmcrameri import cm
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from qstore.arrays import Floats
from qstore.errors import InputError
from qstore.figures.quantities import Look

WIDTH_IN = 7.2  # two journal columns
MASKED = "#bdbdbd"
INK = "#222222"
BLUE, RED = "#0072b2", "#d55e00"
SERIES = (BLUE, RED, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", INK)  # Okabe and Ito's, safe for colour-blind readers

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # names come from users, and may hold dollar signs
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=SERIES),
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
}
# The part of each map that is used, which leaves out ends too dark to show a coastline; and whether red comes first.
_COLOUR_MAPS = {"roma": (0, 1, True), "vik": (0.1, 0.9, False), "acton": (0.2, 1, False), "navia": (0.2, 1, False)}
_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def styled(draw: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Decorate a function that builds a figure, so that it uses the house style and sets all text literally."""

    @wraps(draw)
    def draw_in_style(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
        with mpl.rc_context(_SETTINGS):
            return draw(*args, **kwargs)

    return draw_in_style


def page(width_in: float, body_in: float, title: str, caption: str) -> tuple[Figure, float]:
    """A figure with a title above and a caption below a body of the given height; and the body's foot in inches."""
    title, caption = wrapped(title, int(width_in * 10.5)), wrapped(caption, int(width_in * 16))
    head_in, foot_in = 0.1 + 0.2 * len(title.splitlines()), 0.1 + 0.125 * len(caption.splitlines())
    height_in = head_in + body_in + foot_in
    figure = Figure(figsize=(width_in, height_in), facecolor="white")
    figure.text(0.5, 1 - 0.08 / height_in, title, ha="center", va="top", size=11, color=INK)
    figure.text(0.1 / width_in, 0.06 / height_in, caption, va="bottom", size=7, color="#555555")
    return figure, foot_in


def chart(
    title: str, caption: str, *, rows: int = 1, columns: int = 1, height_in: float = 3.2, width_in: float = WIDTH_IN
) -> tuple[Figure, list[Axes]]:
    """A page of ordinary axes, row by row. `height_in` is that of one row."""
    figure, foot_in = page(width_in, rows * height_in, title, caption)
    total_in = figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0.01, foot_in / total_in, 0.98, rows * height_in / total_in))
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def wrapped(text: str, characters: int) -> str:
    return "\n".join(textwrap.fill(line, characters) for line in text.splitlines())


def legend(axes: Axes, entries: list[tuple[Artist, str]], *, outside: bool = False) -> None:
    """A legend that also shows names beginning with an underscore, which matplotlib may hide."""
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if outside else {"loc": "best"}
    box = axes.legend([artist for artist, _ in entries], ["name"] * len(entries), ncols=1 + len(entries) // 20, **place)
    for text, (_, name) in zip(box.get_texts(), entries, strict=True):
        text.set_text(wrapped(name, 36))


def series_colours(count: int) -> list[Any]:
    return list(SERIES[:count]) if count <= len(SERIES) else list(cm.batlow(np.linspace(0, 0.9, count)))


def plain_log_ticks(axis: Axis, most: int = 7) -> None:
    """Label a logarithmic axis, whose limits are final, with ordinary numbers such as 50, 100, 200."""
    low, high = sorted(axis.get_view_interval())
    choices = [
        LogLocator(subs=subs)
        for subs in ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))
    ]
    for locator in [MaxNLocator(most - 1, steps=[1, 2, 5, 10])] if high < 2.5 * low else choices:
        ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
        if len(ticks) <= most:
            break
    axis.set_ticks(ticks)
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def colour_scale(
    look: Look, values: Floats, limits: tuple[float, float] | None = None, *, saturated: float = 0.02
) -> ScalarMappable:
    """Colours for `values`. Unless limits are given, the fraction `saturated` of them lie beyond the ends."""
    logarithmic = look.scale == "log"
    if limits is None:
        usable = values[np.isfinite(values)].astype(float)
        limits = _limits(look, np.log(usable[usable > 0]) if logarithmic else usable, saturated)
    elif not (0 if logarithmic else -np.inf) < limits[0] < limits[1] < np.inf:
        remedy = "two positive numbers" if logarithmic else "two numbers"
        raise InputError(f"the colour limits {limits[0]:g}, {limits[1]:g} are no range. Give {remedy}, lower first.")
    start, stop, red_first = _COLOUR_MAPS[look.colours]
    colours = ListedColormap(cm.cmaps[look.colours](np.linspace(start, stop, 256)))
    if look.scale == "positive" or red_first != (look.red == "low"):
        colours = ListedColormap(colours(np.arange(255, -1, -1)))
    return ScalarMappable((LogNorm if logarithmic else Normalize)(*limits), colours.with_extremes(bad=MASKED))


def _limits(look: Look, values: Floats, saturated: float) -> tuple[float, float]:
    if values.size == 0:
        values = np.zeros(1)
    centre = (
        0.0
        if look.scale in ("signed", "positive")
        else float(np.clip(values, *np.quantile(values, [saturated / 2, 1 - saturated / 2])).mean())
    )
    deviation = np.abs(values - centre)
    half = float(np.quantile(deviation, 1 - saturated))
    if half <= max(1e-6 * abs(centre), 0.05 * deviation.max()):  # a spike, or a constant
        half = float(deviation.max()) if deviation.max() > 1e-6 * abs(centre) else 0.01 * abs(centre) or 1.0
    if look.scale == "log":
        return float(np.exp(centre - half)), float(np.exp(centre + half))
    from_zero = look.scale == "positive" or (look.scale == "linear" and values.min() >= 0)
    return max(centre - half, 0.0 if from_zero else -np.inf), centre + half


def colour_bar(axes: Axes, scale: ScalarMappable, look: Look, values: Floats) -> None:
    """Fill `axes` with a horizontal colour bar, pointed at each end that `values` pass."""
    low, high = scale.get_clim()
    slack = 1e-9 * (high - low)
    below, above = bool(np.any(values < low - slack)), bool(np.any(values > high + slack))
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    bar = axes.figure.colorbar(scale, cax=axes, orientation="horizontal", extend=extend)
    bar.set_label(wrapped(look.label, 48), size=7.5, labelpad=2)
    axes.tick_params(length=2, width=0.5, pad=1.5)
    if look.scale == "log":
        plain_log_ticks(axes.xaxis, most=6)
        axes.minorticks_off()
    elif look.as_fractions:
        fractions = _fractions(low, high)
        bar.set_ticks(list(fractions.values()), labels=list(fractions))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))


def _fractions(low: float, high: float) -> dict[str, float]:
    """About evenly spaced values whose reciprocals are round, by their labels."""
    wanted = low + (high - low) * np.array([0.05, 0.35, 0.65, 0.95])
    slack = 0.04 * (high - low)
    ticks = {}
    for value in wanted:
        if abs(value) < slack and low <= 0 <= high:
            ticks["0"] = 0.0
            continue
        q = next(q for digits in range(1, 18) if abs(1 / (q := float(f"{1 / value:.{digits}g}")) - value) <= slack)
        ticks[f"{'−' * (q < 0)}1/{abs(q):g}"] = 1 / q
    return ticks
