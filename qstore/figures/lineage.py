"""Where a model came from: the selection funnel and the graph of batches, selections and models."""

from collections.abc import Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

from qstore.errors import InputError
from qstore.figures.style import BLUE, INK, MASKED, chart, page, styled, wrapped

Funnel = Sequence[tuple[str, int]]
"""The name of each step and the rows left after it, beginning with all the rows selected from."""

_FILLS = {"batch": "#eeeeee", "selection": "#fdebc8", "model": "#d3e8f5"}
_BOX_IN = (1.6, 0.46)
_PITCH_IN = (2.15, 0.68)


@dataclass(frozen=True)
class Node:
    name: str
    kind: str
    """One of batch, selection and model."""
    detail: str = ""
    parents: Sequence[str] = ()
    """Names of the nodes that it was made from. Those that are not drawn are passed over."""


@styled
def funnel_figure(steps: Funnel, *, title: str, caption: str) -> Figure:
    """Rows left after each rule, with those that it rejected in grey."""
    if not steps:
        raise InputError("the funnel has no steps. Choose a selection, or a model that was inverted from one.")
    left = np.array([count for _, count in steps])
    rejected = -np.diff(left, prepend=left[0])
    figure, (axes,) = chart(title, caption, height_in=0.6 + 0.32 * len(steps))
    rows = np.arange(len(steps))
    axes.barh(rows, left, 0.7, color=BLUE)
    axes.barh(rows, np.maximum(rejected, 0), 0.7, left=left, color=MASKED)
    for row, count, lost in zip(rows, left, rejected, strict=True):
        text = f"{count:,}  (−{lost:,})" if lost > 0 else f"{count:,}"
        axes.annotate(text, (count + max(lost, 0), row), xytext=(4, 0), textcoords="offset points", va="center")
    axes.set_yticks(rows, [wrapped(_shortened(name, 64), 36) for name, _ in steps], size=8)
    axes.set(xlabel="Measurements left", xlim=(0, max(left.max(), 1)), ylim=(len(steps) - 0.5, -0.5))
    axes.locator_params(axis="x", integer=True, nbins=5)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    return figure


@styled
def lineage_figure(nodes: Sequence[Node], *, title: str, caption: str) -> Figure:
    """A column for each kind, oldest at the top, with arrows from what was used to what was made."""
    if not nodes:
        raise InputError("there is no lineage to draw. Ingest some data first.")
    places = _places(nodes)
    width_in = max(x for x, _ in places.values()) + _PITCH_IN[0] / 2 + 0.4
    body_in = max(y for _, y in places.values()) + _PITCH_IN[1] / 2
    figure, foot_in = page(max(width_in, 4), body_in, title, caption)
    axes = figure.add_axes((0, foot_in / figure.get_figheight(), 1, body_in / figure.get_figheight()))
    axes.set(xlim=(0, figure.get_figwidth()), ylim=(body_in, 0))
    axes.set_axis_off()
    for node in nodes:
        x, y = places[node.name]
        corner, fill = (x - _BOX_IN[0] / 2, y - _BOX_IN[1] / 2), _FILLS.get(node.kind, "white")
        axes.add_patch(
            FancyBboxPatch(corner, *_BOX_IN, boxstyle="round,pad=0,rounding_size=0.05", fc=fill, ec=INK, lw=0.6)
        )
        axes.text(x, y - 0.08, _shortened(node.name, 24), ha="center", va="center", size=7.5)
        axes.text(x, y + 0.1, _shortened(node.detail or node.kind, 32), ha="center", va="center", size=6, c="#555555")
        for parent in node.parents:
            if parent in places:
                path = _route(places[parent], (x, y))
                axes.add_patch(
                    FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=7, color="#666666", lw=0.6, zorder=0)
                )
    return figure


def _places(nodes: Sequence[Node]) -> dict[str, tuple[float, float]]:
    """Centres in inches. A node takes the first free row of its column that is not above any of its parents."""
    by_name = {node.name: node for node in nodes}
    kinds = [
        kind for kind in dict.fromkeys([*_FILLS, *(node.kind for node in nodes)]) if any(n.kind == kind for n in nodes)
    ]
    parents = {node.name: [name for name in node.parents if name in by_name] for node in nodes}
    sorter = TopologicalSorter(parents)
    sorter.prepare()
    ready: list[str] = []
    rows: dict[str, int] = {}
    free = dict.fromkeys(kinds, 0)
    while sorter.is_active():
        ready += sorter.get_ready()
        name = min(ready, key=list(by_name).index)
        kind = by_name[name].kind
        rows[name] = max([free[kind], *(rows[parent] for parent in parents[name])])
        free[kind] = rows[name] + 1
        ready.remove(name)
        sorter.done(name)
    return {
        name: ((kinds.index(by_name[name].kind) + 0.5) * _PITCH_IN[0], (row + 0.5) * _PITCH_IN[1])
        for name, row in rows.items()
    }


def _route(start: tuple[float, float], end: tuple[float, float]) -> Path:
    (x0, y0), (x1, y1) = start, end
    half_width, half_height = _BOX_IN[0] / 2, _BOX_IN[1] / 2
    if x0 == x1 and y1 - y0 < 1.5 * _PITCH_IN[1]:
        return Path([(x0, y0 + half_height), (x1, y1 - half_height)])
    if x0 == x1:  # round the boxes in between
        side = x0 + half_width
        points = [(side, y0 + 0.1), (side + 0.35, y0 + 0.1), (side + 0.35, y1 - 0.1), (side, y1 - 0.1)]
    else:
        x0, x1 = x0 + np.copysign(half_width, x1 - x0), x1 - np.copysign(half_width, x1 - x0)
        points = [(x0, y0), ((x0 + x1) / 2, y0), ((x0 + x1) / 2, y1), (x1, y1)]
    return Path(points, [Path.MOVETO, Path.CURVE4, Path.CURVE4, Path.CURVE4])


def _shortened(text: str, characters: int) -> str:
    """Cut from the middle, since a name ends in its version."""
    return text if len(text) <= characters else f"{text[: characters - 9]}…{text[-8:]}"
