"""Points and great-circle arcs on the unit sphere.

Latitudes that users see are WGS84 geographic. Geometry is done on unit vectors at geocentric latitude, and
`unit_vectors` and `geographic` are the way between the two.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qstore.arrays import Bools, Floats, Ints

RADIUS_KM = 6371.0
FLATTENING = 1 / 298.257223563  # WGS84
AXIS_RATIO_SQUARED = (1 - FLATTENING) ** 2
MIN_SINE = 1e-7
"""Ends closer than this (0.6 m) to each other or to each other's antipode define no great circle."""


def geocentric_lat(geographic_lat_deg: ArrayLike) -> Floats:
    lat = np.radians(geographic_lat_deg)
    return np.degrees(np.arctan2(AXIS_RATIO_SQUARED * np.sin(lat), np.cos(lat)))


def geographic_lat(geocentric_lat_deg: ArrayLike) -> Floats:
    lat = np.radians(geocentric_lat_deg)
    return np.degrees(np.arctan2(np.sin(lat), AXIS_RATIO_SQUARED * np.cos(lat)))


def wrap_lon(lon_deg: ArrayLike) -> Floats:
    """Longitude in [-180, 180). Values already there are returned bit for bit."""
    lon = np.asarray(lon_deg, dtype=float)
    return np.where((lon >= -180) & (lon < 180), lon, (lon + 180) % 360 - 180)


def sphere_vectors(geocentric_lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
    """Unit vectors, shape (..., 3), of points given on the sphere itself."""
    lat, lon = np.broadcast_arrays(np.radians(geocentric_lat_deg), np.radians(lon_deg))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def sphere_coordinates(vectors: Floats) -> tuple[Floats, Floats]:
    """Geocentric latitude and longitude in degrees. The vectors need not have unit length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def unit_vectors(lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
    """Unit vectors, shape (..., 3), of geographic positions."""
    return sphere_vectors(geocentric_lat(lat_deg), lon_deg)


def geographic(vectors: Floats) -> tuple[Floats, Floats]:
    """Geographic latitude and longitude in degrees."""
    lat, lon = sphere_coordinates(vectors)
    return geographic_lat(lat), lon


def normalised(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def angle_rad(a: Floats, b: Floats) -> Floats:
    """Angle between unit vectors, accurate at 0 and at π."""
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1))


def distance_km(lat1_deg: float, lon1_deg: float, lat2_deg: float, lon2_deg: float) -> float:
    """Between two geographic positions."""
    if (lat1_deg, lon1_deg) == (lat2_deg, lon2_deg):
        return 0.0
    a, b = unit_vectors([lat1_deg, lat2_deg], [lon1_deg, lon2_deg]).tolist()
    return 2 * RADIUS_KM * math.asin(min(math.dist(a, b) / 2, 1.0))


def azimuth_deg(a: Floats, b: Floats) -> Floats:
    """Direction of b seen from a, clockwise from north, in [0, 360)."""
    lon = np.arctan2(a[..., 1], a[..., 0])
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    north = np.cross(a, east)
    return np.degrees(np.arctan2(np.sum(b * east, axis=-1), np.sum(b * north, axis=-1))) % 360 % 360


def has_great_circle(a: Floats, b: Floats) -> Bools:
    return np.linalg.norm(np.cross(a, b), axis=-1) > MIN_SINE


@dataclass(frozen=True)
class Arcs:
    """Great-circle arcs: the points start·cos φ + tangent·sin φ for φ from 0 to length_rad."""

    start: Floats
    tangent: Floats
    length_rad: Floats

    @classmethod
    def between(cls, source: Floats, receiver: Floats, orbit: ArrayLike = 1) -> "Arcs":
        """Orbit 1 is the minor arc, 2 the major arc, and each further pair adds a full circle."""
        orbit = np.asarray(orbit, dtype=np.int64)
        minor_rad = angle_rad(source, receiver)
        direction = np.where(orbit % 2 == 1, 1.0, -1.0)
        tangent = normalised(np.cross(np.cross(source, receiver), source)) * direction[..., None]
        return cls(np.ascontiguousarray(source), tangent, 2 * np.pi * (orbit // 2) + direction * minor_rad)

    @classmethod
    def from_table(cls, table: Floats) -> "Arcs":
        return cls(*(np.ascontiguousarray(part) for part in (table[:, :3], table[:, 3:6], table[:, 6])))

    def table(self) -> Floats:
        """One row of seven numbers per arc."""
        return np.column_stack([self.start, self.tangent, self.length_rad])

    def __len__(self) -> int:
        return len(self.length_rad)

    def __getitem__(self, index: slice | Ints | Bools) -> "Arcs":
        return Arcs(self.start[index], self.tangent[index], self.length_rad[index])

    @property
    def length_km(self) -> Floats:
        return RADIUS_KM * self.length_rad

    def points(self, fractions: ArrayLike) -> Floats:
        """Unit vectors at the given fractions of each arc, shape (arcs, fractions, 3)."""
        phi = (self.length_rad[:, None] * np.atleast_1d(fractions))[..., None]
        return self.start[:, None] * np.cos(phi) + self.tangent[:, None] * np.sin(phi)
