"""Equal-area views of the globe: Equal Earth for the world and Lambert's azimuthal projection for a region."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from qstore.arrays import Floats
from qstore.earth.sphere import normalised, sphere_coordinates, sphere_vectors, wrap_lon
from qstore.errors import InputError

# Šavrič, Patterson & Jenny (2019): northing as a polynomial in the parametric latitude θ, where sin θ = M sin(lat).
_NORTHING = Polynomial([0, 1.340264, 0, -0.081106, 0, 0, 0, 0.000893, 0, 0.003796])
_SLOPE = _NORTHING.deriv()
_M = np.sqrt(3) / 2
_WIDEST_REGION_DEG = 75

Box = tuple[float, float, float, float]
"""Left, right, bottom and top, in Earth radii."""


@dataclass(frozen=True)
class World:
    centre_lon: float

    @property
    def box(self) -> Box:
        width, height = np.pi / (_M * _SLOPE(0)), _NORTHING(np.pi / 3)
        return -width, width, -height, height

    def project(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        return self.project_offset(lat, wrap_lon(lon - self.centre_lon))

    def project_offset(self, lat: Floats, east_deg: Floats) -> tuple[Floats, Floats]:
        """Project by degrees east of the centre, which tells the left edge (-180) from the right (180)."""
        theta = np.arcsin(_M * np.sin(np.radians(lat)))
        return np.radians(east_deg) * np.cos(theta) / (_M * _SLOPE(theta)), _NORTHING(theta)

    def unproject(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        theta = y / _SLOPE(0)
        for _ in range(5):
            theta = theta - (_NORTHING(theta) - y) / _SLOPE(theta)
        lat = np.degrees(np.arcsin(np.clip(np.sin(theta) / _M, -1, 1)))
        return lat, self.centre_lon + np.degrees(_M * x * _SLOPE(theta) / np.cos(theta))

    def project_line(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """A line, broken at NaN, that leaves by one edge of the map and comes back by the other."""
        east = wrap_lon(lon - self.centre_lon)
        jump = np.flatnonzero(np.abs(np.diff(east)) > 180)
        edge = np.copysign(180, east[jump])
        fraction = np.abs(edge - east[jump]) / np.maximum(360 - np.abs(east[jump + 1] - east[jump]), 1e-12)
        crossing, gap = lat[jump] + fraction * (lat[jump + 1] - lat[jump]), np.full(len(jump), np.nan)
        at = np.repeat(jump + 1, 3)
        return self.project_offset(
            np.insert(lat, at, np.column_stack([crossing, gap, crossing]).ravel()),
            np.insert(east, at, np.column_stack([edge, gap, -edge]).ravel()),
        )

    def outline(self) -> Floats:
        lat = np.linspace(-90, 90, 91)
        return np.column_stack(self.project_offset(np.append(lat, -lat), np.repeat([-180.0, 180.0], len(lat))))


@dataclass(frozen=True)
class Region:
    centre_lat: float
    centre_lon: float
    box: Box = (-1, 1, -1, 1)

    @property
    def _east_north_up(self) -> Floats:
        up, east = sphere_vectors(self.centre_lat, self.centre_lon), sphere_vectors(0, self.centre_lon + 90)
        return np.stack([east, np.cross(up, east), up])

    def project(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """NaN near the centre's antipode, which the projection spreads round a circle."""
        east, north, up = np.moveaxis(sphere_vectors(lat, lon) @ self._east_north_up.T, -1, 0)
        stretch = np.sqrt(2 / np.where(up > -0.9, 1 + up, np.nan))
        return stretch * east, stretch * north

    def unproject(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        squared = x**2 + y**2
        shrink = np.sqrt(1 - squared / 4)
        return sphere_coordinates(np.stack([shrink * x, shrink * y, 1 - squared / 2], axis=-1) @ self._east_north_up)

    def project_line(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """A line, broken at NaN, less the segments that cannot touch the frame."""
        x, y = self.project(lat, lon)
        left, right, bottom, top = self.box
        unseen = np.isnan(x[1:] + x[:-1])
        for beyond in (x < left, x > right, y < bottom, y > top):
            unseen |= beyond[1:] & beyond[:-1]
        needed = np.append(~unseen, False) | np.append(False, ~unseen)
        kept = needed | np.roll(needed, 1)
        return np.where(needed, x, np.nan)[kept], np.where(needed, y, np.nan)[kept]

    def outline(self) -> Floats:
        left, right, bottom, top = self.box
        return np.array([(left, bottom), (left, top), (right, top), (right, bottom)])


View = World | Region


def view_of(lat: Floats, lon: Floats, centre_lon: float | None = None, margin: float = 0.0) -> View:
    """The region that frames the points, with a margin as a fraction of its size; or the world if they are spread."""
    if centre_lon is not None and not -360 <= centre_lon <= 360:
        raise InputError(f"the map's centre is at longitude {centre_lon:g}. Give one within -180..360.")
    points = sphere_vectors(lat, lon).reshape(-1, 3)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    if np.linalg.norm(middle) < 0.1:
        return World(centre_lon or 0.0)
    middle_lat, middle_lon = map(float, sphere_coordinates(normalised(middle)))
    for _ in range(3):  # move to the middle of the frame, so that north is up there
        x, y = Region(middle_lat, middle_lon).project(lat, lon)
        if np.isnan(x).any() or np.hypot(x, y).max() > np.sqrt(2):
            return World(centre_lon or 0.0)
        middle_x, middle_y = (np.array(side.min() + side.max()) / 2 for side in (x, y))
        middle_lat, middle_lon = map(float, Region(middle_lat, middle_lon).unproject(middle_x, middle_y))
    if centre_lon is None:
        centre_lon = middle_lon if abs(middle_lat) < 88 else 0.0
    if np.min(points @ sphere_vectors(middle_lat, centre_lon)) < np.cos(np.radians(_WIDEST_REGION_DEG)):
        return World(centre_lon)
    x, y = Region(middle_lat, centre_lon).project(lat, lon)
    size = float(np.max([np.ptp(x), np.ptp(y), 1e-5]))
    pad_x, pad_y = (max(margin * size, (0.4 * size - np.ptp(side)) / 2) for side in (x, y))
    return Region(middle_lat, centre_lon, (x.min() - pad_x, x.max() + pad_x, y.min() - pad_y, y.max() + pad_y))
