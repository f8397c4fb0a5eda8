"""Maps of where the data are: paths, events, stations and their amplitude terms.

Places come as Arrow tables with the columns `lat` and `lon`.
"""

import numpy as np
import pyarrow as pa
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qstore.arrays import Floats
from qstore.earth.sphere import Arcs, geographic
from qstore.errors import InputError
from qstore.figures.projections import view_of
from qstore.figures.quantities import Look
from qstore.figures.sheet import Overlays, Sheet
from qstore.figures.style import BLUE, INK, RED, colour_scale, styled

MOST_PATHS = 5000
_MARGIN = 0.06
_EVENT, _STATION = "o", "^"


@styled
def paths_figure(
    arcs: Arcs, *, title: str, caption: str, centre_lon: float | None = None, overlays: Overlays | None = None
) -> Figure:
    """Great-circle paths and their ends. Of more than `MOST_PATHS` a sample is drawn, and the heading says so."""
    if not len(arcs):
        raise InputError("there are no paths to draw. Choose a selection or period that has data.")
    shown = arcs[np.random.default_rng(0).choice(len(arcs), min(len(arcs), MOST_PATHS), replace=False)]
    heading = f"{len(arcs):,} paths" if len(shown) == len(arcs) else f"{len(shown):,} of {len(arcs):,} paths, at random"
    steps = int(np.clip(np.degrees(shown.length_rad.max()), 8, 360))
    lat, lon = geographic(shown.points(np.linspace(0, 1, steps + 1)))
    view = view_of(lat[:, :: steps // 8], lon[:, :: steps // 8], centre_lon, _MARGIN)
    sheet = Sheet(view, [heading], title=title, caption=caption, overlays=overlays)
    gaps = np.full((len(shown), 1), np.nan)
    line = np.column_stack(view.project_line(np.hstack([lat, gaps]).ravel(), np.hstack([lon, gaps]).ravel()))
    pieces = np.split(line, np.flatnonzero(np.isnan(line[:, 0])))  # apart, so that overlaps darken
    opacity = float(np.clip(8 / np.sqrt(len(shown)), 0.1, 0.9))
    rays = LineCollection(pieces, color="#52616e", lw=0.35, alpha=opacity, zorder=1, rasterized=len(shown) > 500)
    sheet.clip(0, sheet.panels[0].add_collection(rays, autolim=False))
    sources, receivers = (np.unique(np.column_stack([lat[:, end], lon[:, end]]).round(6), axis=0) for end in (0, -1))
    _mark(sheet, [(sources, _EVENT, RED, "Sources"), (receivers, _STATION, BLUE, "Receivers")])
    return sheet.figure


@styled
def stations_figure(
    events: pa.Table,
    stations: pa.Table,
    *,
    title: str,
    caption: str,
    centre_lon: float | None = None,
    overlays: Overlays | None = None,
) -> Figure:
    """Events and stations on one map."""
    epicentres, sites = _places(events), _places(stations)
    sheet = _sheet([epicentres, sites], [""], title, caption, centre_lon, overlays)
    kinds = [
        (epicentres, _EVENT, RED, f"Events ({len(events):,})"),
        (sites, _STATION, BLUE, f"Stations ({len(sites):,})"),
    ]
    _mark(sheet, kinds)
    return sheet.figure


@styled
def terms_figure(
    sources: pa.Table,
    receivers: pa.Table,
    *,
    title: str,
    caption: str,
    centre_lon: float | None = None,
    overlays: Overlays | None = None,
) -> Figure:
    """Source and receiver terms of one period, from a further column `value` in ln amplitude."""
    kinds = [(sources, _EVENT, "Source term"), (receivers, _STATION, "Receiver term")]
    kinds = [kind for kind in kinds if len(kind[0])]
    places = [_places(table) for table, *_ in kinds]
    headings = [f"{name}s ({len(table):,})" for table, _, name in kinds]
    sheet = _sheet(places, headings, title, caption, centre_lon, overlays)
    for index, (table, marker, name) in enumerate(kinds):
        values = np.asarray(table["value"], dtype=float)
        # Terms of absolute amplitudes carry the size of the source, and lie far from zero.
        look = Look(
            name,
            "ln amplitude",
            "signed" if abs(np.nanmean(values)) < np.nanstd(values) / 2 else "linear",
            "vik",
            "high",
        )
        scale = colour_scale(look, values)
        x, y = sheet.view.project(*places[index].T)
        size = (1.3 * _marker_size(len(values))) ** 2
        sheet.panels[index].scatter(x, y, size, scale.to_rgba(values), marker=marker, ec=INK, lw=0.25, zorder=5)
        sheet.colour_bar(index, scale, look, values)
    return sheet.figure


def _places(table: pa.Table) -> Floats:
    return np.column_stack([np.asarray(table[name], dtype=float) for name in ("lat", "lon")])


def _sheet(
    places: list[Floats],
    headings: list[str],
    title: str,
    caption: str,
    centre_lon: float | None,
    overlays: Overlays | None,
) -> Sheet:
    points = np.vstack([np.empty((0, 2)), *places])
    lat, lon = points[np.isfinite(points).all(axis=1)].T
    if not len(lat):
        raise InputError("there are no events or stations to draw. Choose a selection or model that has some.")
    view = view_of(lat, lon, centre_lon, _MARGIN)
    return Sheet(view, headings, title=title, caption=caption, overlays=overlays, columns=1)


def _marker_size(count: int) -> float:
    return float(np.clip(9 - 1.8 * np.log10(count + 1), 1.8, 6.5))


def _mark(sheet: Sheet, kinds: list[tuple[Floats, str, str, str]]) -> None:
    axes, keys = sheet.panels[0], []
    for places, marker, colour, name in kinds:
        x, y = sheet.view.project(*places.T)
        size = _marker_size(len(places))
        axes.plot(x, y, marker, ms=size, mfc=colour, mec="white", mew=size / 16, zorder=5, rasterized=len(x) > 5000)
        keys.append(Line2D([], [], ls="", marker=marker, ms=5, color=colour, label=name))
    axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=2.6, ncols=2)
