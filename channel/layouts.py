"""Random layouts in a square centred on the origin, and grouping positions into villages."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import pdist

from uavfl.channel.settings import PAPER_START_M, DeviceSettings
from uavfl.core.arrays import Matrix, Vector

# In sides of the square. They are the paper's and not the run's, so that sweeping the flight moves no one.
_START = np.array(PAPER_START_M) / 2000
_LONGEST_LOOP = 2.7  # Nine tenths of a 120 s flight at 50 m/s.
_LEAST_GAP = 0.2
_TRIES = 200


def uniform_layout(settings: DeviceSettings, rng: np.random.Generator) -> Matrix:
    """Return positions scattered evenly over the square."""
    return rng.uniform(-0.5, 0.5, (settings.count, 2)) * settings.area_m


def village_layout(settings: DeviceSettings, rng: np.random.Generator) -> tuple[Matrix, Vector]:
    """Return positions in Gaussian villages of equal size, and each device's village."""
    count = min(settings.villages, settings.count)
    # The first draw that fits; where none does, as with many villages, the nearest miss.
    draws = rng.uniform(-0.45, 0.45, (_TRIES, count, 2))
    fitting = next((draw for draw in draws if _misfit(draw) == 0), None)
    centres = (min(draws, key=_misfit) if fitting is None else fitting) * settings.area_m
    villages = np.arange(settings.count) * count // settings.count
    positions = centres[villages] + rng.normal(0, settings.spread_m, (settings.count, 2))
    return positions.clip(-settings.area_m / 2, settings.area_m / 2), villages


def cluster(positions: Matrix, count: int, tries: int = 5) -> Vector:
    """Group positions by k-means into at most `count` groups, numbered from 0 with none empty."""
    count = min(count, len(np.unique(positions, axis=0)))
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore"):  # SciPy warns of an empty group, which is dropped below.
        fits = [kmeans2(positions, count, minit="++", rng=rng) for _ in range(tries)]
    _, labels = min(fits, key=lambda fit: ((positions - fit[0][fit[1]]) ** 2).sum())
    return np.unique(labels, return_inverse=True)[1]


def _misfit(centres: Matrix) -> float:
    """Return 0 if the villages are distinct and one flight can visit them all, else by how much they miss."""
    stops = np.vstack([_START, centres])
    east, north = (stops - stops.mean(axis=0)).T
    loop = stops[np.argsort(np.arctan2(north, east))]
    length = np.linalg.norm(loop - np.roll(loop, 1, axis=0), axis=1).sum()
    return float(max(length - _LONGEST_LOOP, 0) + max(_LEAST_GAP - pdist(centres).min(initial=np.inf), 0))
