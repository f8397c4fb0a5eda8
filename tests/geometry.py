"""Points and arcs for tests."""

import numpy as np
from hypothesis import strategies as st

from qstore.earth.sphere import Arcs, angle_rad, normalised

latitudes = st.one_of(st.floats(-90, 90), st.sampled_from([-90.0, 0.0, 90.0]))
longitudes = st.one_of(st.floats(-180, 360), st.sampled_from([-180.0, 0.0, 90.0, 180.0]))
places = st.tuples(latitudes, longitudes)


def random_points(count, seed=0):
    return normalised(np.random.default_rng(seed).standard_normal((count, 3)))


def random_arcs(count, seed=0, shortest_deg=20, longest_deg=110, orbit=1):
    a, b = random_points(8 * count, seed).reshape(2, -1, 3)
    distance_deg = np.degrees(angle_rad(a, b))
    chosen = np.flatnonzero((distance_deg > shortest_deg) & (distance_deg < longest_deg))[:count]
    return Arcs.between(a[chosen], b[chosen], np.full(count, orbit))


def midpoint_average(function, arcs, steps=2000):
    """The slow, plain path average of a function of unit vectors."""
    return np.array([np.mean(function(points), axis=0) for points in arcs.points((np.arange(steps) + 0.5) / steps)])
