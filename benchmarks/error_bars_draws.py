"""Random Earths and random noise for error_bars.py. None of them is drawn from the prior of any recipe."""

import numpy as np
from error_bars_surveys import normalised
from scipy.spatial import KDTree

SHARES_OF_VARIANCE = {"datum": 0.35, "cluster": 0.15, "station": 0.15, "multipathing": 0.35}
"""What shared noise is made of."""


def _plane_waves(random, points, wavelength_deg, amplitude):
    """Return a sum of waves in random directions through the sphere, scaled to a variance of one."""
    wave_vectors = normalised(random.standard_normal((len(wavelength_deg), 3))) * (360 / wavelength_deg)[:, None]
    phase = (points @ wave_vectors.T + random.uniform(0, 2 * np.pi, len(wavelength_deg))).astype(np.float32)
    return np.cos(phase) @ (amplitude / np.sqrt(np.sum(amplitude**2) / 2))


def smooth(random, survey):
    """A dozen long waves."""
    wavelength_deg = 2 * survey.structure_deg * random.uniform(0.8, 2.5, 12)
    return _plane_waves(random, survey.nodes, wavelength_deg, np.ones(12))


def rough(random, survey):
    """Waves over five and a half octaves, whose power per octave goes as the square root of the wavelength."""
    wavelength_deg = survey.structure_deg * np.geomspace(0.12, 6, 200)
    return _plane_waves(random, survey.nodes, wavelength_deg, wavelength_deg**0.25)


def provinces(random, survey):
    """Uniform provinces with sharp edges: the Voronoi cells of random points."""
    count = round(4 * np.pi / np.radians(survey.structure_deg) ** 2)
    province = KDTree(normalised(random.standard_normal((count, 3)))).query(survey.nodes)[1]
    return random.uniform(-np.sqrt(3), np.sqrt(3), count)[province]


def uniform(random, survey):
    """No structure at all, so that there is a true constant Q."""
    return np.zeros(len(survey.nodes))


TRUTHS = {"smooth": smooth, "rough": rough, "provinces": provinces, "uniform": uniform}
"""Each returns a value at every node of a survey, with a mean of zero and, unless uniform, a variance of one."""


def independent(random, survey, columns):
    """Gaussian noise that no two data share."""
    return [random.standard_normal((len(paths), columns)) for paths in (survey.paths, survey.fresh)]


def heavy_tailed(random, survey, columns):
    """Student's t with three degrees of freedom."""
    return [random.standard_t(3, (len(paths), columns)) / np.sqrt(3) for paths in (survey.paths, survey.fresh)]


def shared(random, survey, columns):
    """The sum of independent noise, an offset for each cluster and for each station, and multipathing.

    Multipathing is a pattern for each cluster that is smooth across nearby stations. The fresh paths have new clusters
    and the same stations. In a pair of stations, the offset at either end is that station's.
    """
    stations = survey.stations
    station_offset = random.standard_normal((len(stations), columns))
    separation = np.linalg.norm(stations[:, None] - stations, axis=-1) / np.radians(survey.multipathing_deg)
    smoothing = np.linalg.cholesky(np.exp(-(separation**2) / 2) + 1e-6 * np.eye(len(stations)))

    noises = []
    for paths in (survey.paths, survey.fresh):
        cluster, clusters = paths.cluster_of_source[paths.source], paths.cluster_of_source.max() + 1
        cluster_offset = random.standard_normal((clusters, columns))
        if survey.are_pairs and paths is survey.paths:
            cluster_offset = station_offset
        patterns = smoothing @ random.standard_normal((clusters, len(stations), columns))

        parts = {
            "datum": random.standard_normal((len(paths), columns)),
            "cluster": cluster_offset[cluster],
            "station": station_offset[paths.station],
            "multipathing": patterns[cluster, paths.station],
        }
        noises.append(sum(np.sqrt(SHARES_OF_VARIANCE[name]) * part for name, part in parts.items()))
    return noises


NOISES = {"independent": independent, "shared": shared, "heavy-tailed": heavy_tailed}
"""Each returns noise of variance one for a survey's paths and for its fresh paths, with shape (paths, columns)."""
