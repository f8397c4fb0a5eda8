"""Meridians and parallels, with their labels."""

from dataclasses import dataclass

import numpy as np

from qstore.arrays import Floats
from qstore.earth.sphere import wrap_lon
from qstore.figures.projections import Region, View, World

_STEPS_DEG = (*(digit * 10.0**power for power in range(-4, 1) for digit in (1, 2, 5)), 10, 15, 20, 30, 45, 60, 90)


@dataclass(frozen=True)
class Label:
    text: str
    x: float
    y: float
    side: str
    """Where the text lies from its point: "left", "below" or "on"."""


def graticule(view: View, width_in: float) -> tuple[tuple[Floats, Floats], list[Label]]:
    """Projected lines, broken by NaN, and as many labels as suit a map of this width."""
    if isinstance(view, World):
        lats, lons = np.arange(-60.0, 61, 30), np.arange(-180.0, 180, 60 if width_in > 4 else 90)
        lat_range, lon_range = (-90.0, 90.0), (-180.0, 180.0)
    else:
        lat_range, lon_range = _ranges(view)
        left, right, bottom, top = view.box
        lats = _round_values(*lat_range, most=max(3, 1.3 * width_in * (top - bottom) / (right - left)))
        lons = _round_values(*lon_range, most=12 if np.ptp(lon_range) == 360 else max(3, 1.3 * width_in))
    along_lat, along_lon = np.linspace(*lat_range, 181), np.linspace(*lon_range, 361)
    parallels = {lat: view.project_line(np.full(361, lat), along_lon) for lat in lats if abs(lat) < 90}
    meridians = {lon: view.project_line(along_lat, np.full(181, lon)) for lon in lons}
    x, y = np.hstack([np.column_stack([line, [np.nan] * 2]) for line in (*parallels.values(), *meridians.values())])
    if isinstance(view, World):
        return (x, y), _world_labels(view, lats, lons, width_in)
    return (x, y), _region_labels(view, parallels, meridians, width_in)


def lat_text(lat: float) -> str:
    lat = round(lat, 6)
    return f"{abs(lat):.8g}°{'N' if lat > 0 else 'S' if lat < 0 else ''}"


def lon_text(lon: float) -> str:
    lon = round(float(wrap_lon(lon)), 6)
    return f"{abs(lon):.8g}°{'' if abs(lon) in (0, 180) else 'E' if lon > 0 else 'W'}"


def _world_labels(view: World, lats: Floats, lons: Floats, width_in: float) -> list[Label]:
    west = np.full(len(lats), -180.0)
    clear_lats = lats * (1 - 0.35 / max(width_in, 2))  # the outline bulges beside a label's inner corner
    edge = view.project_offset(clear_lats, west)[0], view.project_offset(lats, west)[1]
    foot = view.project(np.full(len(lons), -90.0), lons)
    labels = [Label(lat_text(lat), x, y, "left") for lat, x, y in zip(lats, *edge, strict=True)]
    below = [Label(lon_text(lon), x, y, "below") for lon, x, y in zip(lons, *foot, strict=True)]
    return labels + _spaced(below, view, width_in)


def _region_labels(
    view: Region,
    parallels: dict[float, tuple[Floats, Floats]],
    meridians: dict[float, tuple[Floats, Floats]],
    width_in: float,
) -> list[Label]:
    left, right, bottom, top = view.box
    labels, below = [], []
    for lat, (x, y) in parallels.items():
        crossings = [at for at in _crossings(x, y, left) if bottom <= at <= top]
        labels += [Label(lat_text(lat), left, at, "left") for at in crossings]
        inner_x, inner_y = map(float, view.project(np.array(lat), np.array(view.centre_lon)))
        if not crossings and abs(view.centre_lat) > 60 and abs(inner_y - (top + bottom) / 2) < 0.46 * (top - bottom):
            labels.append(Label(lat_text(lat), inner_x, inner_y, "on"))
    for lon, (x, y) in meridians.items():
        below += [Label(lon_text(lon), at, bottom, "below") for at in _crossings(y, x, bottom) if left <= at <= right]
    return labels + _spaced(below, view, width_in)


def _spaced(labels: list[Label], view: View, width_in: float) -> list[Label]:
    """Those of a row of labels that do not run into each other."""
    character = 0.065 * (view.box[1] - view.box[0]) / width_in
    kept: list[Label] = []
    for label in sorted(labels, key=lambda label: label.x):
        if not kept or label.x - kept[-1].x > character * (len(label.text) + len(kept[-1].text)) / 2:
            kept.append(label)
    return kept


def _crossings(across: Floats, along: Floats, level: float) -> Floats:
    """The values of `along` at which a line passes across = level."""
    at = np.flatnonzero((across[:-1] - level) * (across[1:] - level) < 0)
    return along[at] + (level - across[at]) * (along[at + 1] - along[at]) / (across[at + 1] - across[at])


def _ranges(view: Region) -> tuple[tuple[float, float], tuple[float, float]]:
    """Latitudes and longitudes that reach a little beyond the frame."""
    left, right, bottom, top = view.box
    lat, lon = view.unproject(*np.meshgrid(np.linspace(left, right, 41), np.linspace(bottom, top, 41)))
    east = wrap_lon(lon - view.centre_lon)
    lat_pad, lon_pad = 0.03 * np.ptp(lat), 0.03 * np.ptp(east)
    lat_range = max(lat.min() - lat_pad, -90), min(lat.max() + lat_pad, 90)
    if np.ptp(east) > 270:
        return lat_range, (-180, 180)
    return lat_range, (view.centre_lon + east.min() - lon_pad, view.centre_lon + east.max() + lon_pad)


def _round_values(low: float, high: float, most: float) -> Floats:
    step = next((step for step in _STEPS_DEG if (high - low) / step <= most), 90)
    return step * np.arange(np.ceil(low / step), np.ceil(high / step), dtype=float)
