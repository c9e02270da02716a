"""Loops for a site far wider than one flight, where a tour of all of it, shrunk to fit, would hear nobody.

Points are complex offsets from the start, in metres.
"""

import math
from functools import lru_cache

import numpy as np

from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.optimisation.objective import to_track
from uavfl.strategy.optimisation.route_moves import cheapest_insertions
from uavfl.strategy.optimisation.tours import cluster_centres, short_loop, village_loops
from uavfl.strategy.problem import Problem

# Across the paper's square, where shrunken tours still pass over devices. It is part of every seeded result.
WIDE_M = math.sqrt(2) * 2000

FIRST_STOPS = 12
MOST_STOPS = 200  # Keeps the cost linear in devices.
FLYING_SHARE = 0.97  # Of the flight; the rest is left for hovering.


def is_wide(problem: Problem) -> bool:
    """Return whether some device is out of reach, on a site larger than the paper's."""
    reach_m = problem.flight.slots * problem.flight.step_m / 2 + problem.radio.coverage_m
    farthest_m = np.abs(to_track(problem.positions, problem.start)).max()
    return bool(farthest_m > max(reach_m, WIDE_M))


def loops_in_reach(problem: Problem, step_m: float) -> tuple[Vector, ...]:
    """Return loops among the devices that a flight at this speed can cover; none unless the site is wide."""
    if not is_wide(problem):
        return ()
    length_m, coverage_m = problem.flight.slots * step_m, problem.radio.coverage_m
    offsets = (problem.positions - problem.start).astype(float)
    offsets = offsets[np.linalg.norm(offsets, axis=1) <= length_m / 2 + coverage_m]
    radius_m = max(coverage_m - step_m / 2, coverage_m / 10)  # A slot may be half a step from a stop.
    return _loops(offsets.tobytes(), length_m, radius_m) if len(offsets) else ()


@lru_cache(maxsize=4)
def _loops(offsets: bytes, length_m: float, radius_m: float) -> tuple[Vector, ...]:
    positions, devices = np.frombuffer(offsets).reshape(-1, 2), np.frombuffer(offsets, complex)
    clusterings = cluster_centres(positions)
    firsts = clusterings[max(count for count in clusterings if count <= FIRST_STOPS)] @ np.array([1, 1j])
    nearest = [_nearest_neighbour_stops(devices, length_m, skip_m) for skip_m in (0, radius_m)]
    greedy = [_greedy_stops(devices, first, length_m, radius_m) for first in firsts]
    return (
        *village_loops(positions),
        *(np.pad(stops, 1) for stops in nearest if len(stops)),
        *(short_loop(stops) for stops in nearest + greedy if len(stops)),
    )


def _nearest_neighbour_stops(devices: Vector, length_m: float, skip_m: float) -> Vector:
    """Go on to the nearest device that leaves the way home, passing over those within `skip_m` of a stop."""
    stops: list[complex] = []
    here = 0j
    while len(stops) < MOST_STOPS:
        devices = devices[np.abs(devices - here) + np.abs(devices) <= length_m]
        if not devices.size:
            break
        stop = devices[np.abs(devices - here).argmin()]
        length_m, here = length_m - abs(stop - here), stop
        stops.append(stop)
        devices = devices[np.abs(devices - stop) > skip_m]
    return np.array(stops, complex)


def _greedy_stops(devices: Vector, first: complex, length_m: float, radius_m: float) -> Vector:
    """Begin near `first`, then keep inserting the stop that covers most new devices for its added length.

    A stop is only as near to its device as `radius_m`.
    """
    devices, spare = devices / radius_m, FLYING_SHARE * length_m / radius_m
    targets = devices[:: math.ceil(len(devices) / MOST_STOPS)]
    loop, unheard = np.zeros(2, complex), np.ones(len(targets), bool)
    while unheard.any():
        costs, places, points = (row[0] for row in cheapest_insertions(loop[None], targets))
        if not (fits := unheard & (costs <= spare)).any():
            break
        heard: Matrix = unheard & (np.abs(points[:, None] - targets) <= 1 + 1e-6)
        merits = heard.sum(axis=1) / (costs + 1) if len(loop) > 2 else -np.abs(targets - first / radius_m)
        best = np.where(fits, merits, -np.inf).argmax()
        loop, spare = np.insert(loop, int(places[best]) + 1, points[best]), spare - costs[best]
        unheard &= ~heard[best]
        unheard[best] = False
    return loop[1:-1] * radius_m
