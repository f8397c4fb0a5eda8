"""The page, type, line colours, legends and ticks that all figures share."""

import textwrap
from collections.abc import Callable
from functools import wraps
from typing import Any, Literal, ParamSpec, TypeVar

import matplotlib as mpl
import numpy as np
from cmcrameri import cm
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullFormatter

from qstore.models.cautions import CAUTION_OPENING

WIDTH_IN = 7.2
"""The usual width of a figure, which is two columns of a journal."""
MASKED = "#bdbdbd"
"""The grey of masked cells and of rejected data."""
INK = "#222222"
"""The near-black of text, frames and coastlines."""
BLUE = "#0072b2"
RED = "#d55e00"
SERIES = (BLUE, RED, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", INK)
"""The colours of successive curves. They are Okabe and Ito's, which colour-blind readers can tell apart."""
CAUTION_STYLE: dict[str, Any] = {"color": "#b2182b", "size": 7.5, "weight": "bold"}
"""How a figure says what its model leaves unresolved."""
CAUTION_LINE_IN = 0.13

LegendEntries = list[tuple[Artist, str]]
"""The things drawn that a legend shows, each with its name."""

_MATPLOTLIB_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # Names come from users, and may hold dollar signs.
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=SERIES),
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
}
_LOG_TICKS_IN_A_DECADE = ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))
"""The choices of ticks for a logarithmic axis, from the densest to the sparsest."""

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def styled(draw: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Decorate a function that builds a figure, so that it uses the shared style and sets all text literally."""

    @wraps(draw)
    def draw_in_style(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
        with mpl.rc_context(_MATPLOTLIB_SETTINGS):
            return draw(*args, **kwargs)

    return draw_in_style


def page(width_in: float, body_height_in: float, title: str, caption: str) -> tuple[Figure, float]:
    """Return a figure with a title above an empty body and a caption below it, and the caption's height in inches.

    That height is also how far the bottom of the body lies above the bottom of the figure. The cautions among the
    caption's lines are set above the others, in red.
    """
    title = wrapped(title, int(width_in * 10.5))
    lines = caption.splitlines()
    cautions = wrapped("\n".join(line for line in lines if line.startswith(CAUTION_OPENING)), int(width_in * 14))
    caption = wrapped("\n".join(line for line in lines if not line.startswith(CAUTION_OPENING)), int(width_in * 16))
    title_height_in = 0.1 + 0.2 * len(title.splitlines())
    plain_height_in = 0.1 + 0.125 * len(caption.splitlines())
    caption_height_in = plain_height_in + CAUTION_LINE_IN * len(cautions.splitlines())
    height_in = title_height_in + body_height_in + caption_height_in

    figure = Figure(figsize=(width_in, height_in), facecolor="white")
    figure.text(0.5, 1 - 0.08 / height_in, title, ha="center", va="top", size=11, color=INK)
    figure.text(0.1 / width_in, 0.06 / height_in, caption, va="bottom", size=7, color="#555555")
    if cautions:
        figure.text(0.1 / width_in, (plain_height_in - 0.02) / height_in, cautions, va="bottom", **CAUTION_STYLE)
    return figure, caption_height_in


def chart(
    title: str, caption: str, *, rows: int = 1, columns: int = 1, height_in: float = 3.2, width_in: float = WIDTH_IN
) -> tuple[Figure, list[Axes]]:
    """Return a page filled with ordinary axes, and those axes row by row. `height_in` is the height of one row."""
    body_height_in = rows * height_in
    figure, caption_height_in = page(width_in, body_height_in, title, caption)
    page_height_in = figure.get_figheight()
    body = (0.01, caption_height_in / page_height_in, 0.98, body_height_in / page_height_in)
    figure.set_layout_engine("constrained", rect=body)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def level_chart(title: str, caption: str, *, against_depth: bool) -> tuple[Figure, Axes]:
    """Return a page with one set of axes, which is tall for curves against depth and wide for those against period."""
    width_in, height_in = (4.4, 4.6) if against_depth else (5.6, 3.4)
    figure, (axes,) = chart(title, caption, width_in=width_in, height_in=height_in)
    return figure, axes


def wrapped(text: str, characters: int) -> str:
    """Return the text in lines of at most that many characters, keeping the line breaks that it has."""
    return "\n".join(textwrap.fill(line, characters) for line in text.splitlines())


def legend(axes: Axes, entries: LegendEntries, *, outside: bool = False) -> None:
    """Add a legend, to the right of the axes if `outside`, and otherwise where it hides the least."""
    placement: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if outside else {"loc": "best"}
    artists = [artist for artist, _ in entries]

    # Matplotlib may hide a name that begins with an underscore, so the real names are filled in afterwards.
    placeholders = ["name"] * len(entries)
    box = axes.legend(artists, placeholders, ncols=1 + len(entries) // 20, **placement)
    for text, (_, name) in zip(box.get_texts(), entries, strict=True):
        text.set_text(wrapped(name, 36))


def zero_line(axes: Axes, axis: Literal["x", "y"], *, always: bool = False) -> None:
    """Mark zero on an axis whose values have both signs. With `always`, the axis is stretched to reach it."""
    low, high = sorted(axes.get_xlim() if axis == "x" else axes.get_ylim())
    if always or low < 0 < high:
        draw_line = axes.axvline if axis == "x" else axes.axhline
        draw_line(0, color=INK, lw=0.5, zorder=1)


def series_colours(count: int) -> list[Any]:
    """Return a colour for each of that many curves: those of `SERIES` if they are enough, and else a gradient."""
    if count <= len(SERIES):
        return list(SERIES[:count])
    return list(cm.batlow(np.linspace(0, 0.9, count)))


def plain_log_ticks(axis: Axis, most: int = 7) -> None:
    """Label a logarithmic axis with about `most` ordinary numbers, such as 50, 100, 200. Its limits must be final."""
    low, high = sorted(axis.get_view_interval())
    locators: list[Locator]
    if high < 2.5 * low:  # So short an axis is nearly linear.
        locators = [MaxNLocator(most - 1, steps=[1, 2, 5, 10])]
    else:
        locators = [LogLocator(subs=multiples) for multiples in _LOG_TICKS_IN_A_DECADE]

    for locator in locators:
        ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
        if len(ticks) <= most:
            break
    axis.set_ticks(ticks)
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
