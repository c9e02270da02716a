"""Fly-and-hover loops through the villages: the candidates of `uav-tour`, and the starts of the searches."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist

from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.optimisation.route_moves import best_two_opt

CLUSTER_COUNTS = (1, 2, 3, 4, 5, 6, 8, 12, 24)
VILLAGES = 4
KMEANS_ITERATIONS = 3
MOST_MERGED = 2000  # Ward's merging is quadratic, so of more devices it sees a sample.
OVERSIZE_FLYING_SHARE = 0.9  # Of the flight; the rest is left for hovering.


def tours(loops: Sequence[Vector], slots: int, step_m: float) -> Matrix:
    """Return the loops flown at this speed, as tracks."""
    return np.array([fly_and_hover(loop, slots, step_m) for loop in loops], complex).reshape(-1, slots + 1)


def oversize_tours(loops: Sequence[Vector], slots: int, step_m: float) -> Matrix:
    """Return the loops that are too long for this speed, as tracks at their full size."""
    tracks = []
    for loop in loops:
        needed_step_m = np.abs(np.diff(loop)).sum() / (slots * OVERSIZE_FLYING_SHARE)
        if needed_step_m > step_m:
            tracks.append(fly_and_hover(loop, slots, needed_step_m))
    return np.array(tracks, complex).reshape(-1, slots + 1)


def village_loops(offsets: Matrix) -> tuple[Vector, ...]:
    """Return short loops of complex waypoints through the centres of several clusterings.

    Some leave villages out, which pays when the flight is too short to visit them all. `offsets` are the
    devices' positions from the start.
    """
    return _loops(offsets.astype(float).tobytes())


def short_loop(stops: Vector) -> Vector:
    """Return the origin, the stops and the origin again, reordered until no 2-opt move shortens the loop."""
    loop = np.concatenate([[0], stops, [0]])
    while len(stops) > 2:
        (first,), (last,), (saved_m,) = best_two_opt(loop[None])
        if saved_m < 1e-6:
            break
        loop[first + 1 : last + 1] = loop[last:first:-1]
    return loop


def fly_and_hover(loop: Vector, slots: int, step_m: float) -> Vector:
    """Return the track that flies a loop at full speed and shares the spare slots among its stops.

    A loop that is too long is shrunk towards the start.
    """
    leg_slots = np.abs(np.diff(loop)) / step_m
    if (needed := leg_slots.sum()) > slots:
        loop, leg_slots = loop * slots / needed, leg_slots * slots / needed
    durations = np.full(2 * len(leg_slots) - 1, max(slots - needed, 0) / (len(loop) - 2))
    durations[::2] = leg_slots
    track = np.interp(np.arange(slots + 1), np.append(0, durations.cumsum()), loop.repeat(2)[1:-1])
    track[[0, -1]] = 0
    return track


@lru_cache(maxsize=4)  # Devices stand still, so most rounds ask for the loops of the round before.
def _loops(offsets: bytes) -> tuple[Vector, ...]:
    clusterings = cluster_centres(np.frombuffer(offsets).reshape(-1, 2))
    centres = {count: points @ np.array([1, 1j]) for count, points in clusterings.items()}
    villages = centres[min(VILLAGES, max(centres))]
    some = [np.array(chosen) for size in range(1, len(villages)) for chosen in combinations(villages, size)]
    return tuple(short_loop(_by_bearing(stops)) for stops in [*centres.values(), *some])


def _by_bearing(stops: Vector) -> Vector:
    """Order the stops by going once round their middle, beginning at the origin."""
    middle = stops.sum() / (len(stops) + 1)
    return stops[np.argsort((np.angle(stops - middle) - np.angle(-middle)) % (2 * np.pi), kind="stable")]


def cluster_centres(positions: Matrix) -> dict[int, Matrix]:
    """Return the k-means centres for each count of clusters.

    One pass of Ward's merging seeds them all, at a hundredth of the cost of random restarts.
    """
    sample = positions
    if len(positions) > MOST_MERGED:
        sample = np.random.default_rng(0).choice(positions, MOST_MERGED, replace=False)
    devices = len(sample)
    counts = {min(count, devices) for count in CLUSTER_COUNTS}
    merges = linkage(sample, "ward")[:, :2].astype(int).tolist() if devices > 1 else []
    groups = {device: [device] for device in range(devices)}
    centres = {devices: positions} if devices in counts else {}
    for merged, (left, right) in enumerate(merges, start=devices):
        groups[merged] = groups.pop(left) + groups.pop(right)
        if len(groups) in counts:
            seeds = np.array([sample[group].sum(axis=0) / len(group) for group in groups.values()])
            centres[len(groups)] = _kmeans(positions, seeds)
    return centres


def _kmeans(positions: Matrix, centres: Matrix) -> Matrix:
    """SciPy's rounds and breaks ties otherwise, which would change the plans of stored runs."""
    for _ in range(KMEANS_ITERATIONS):
        members = cdist(positions, centres).argmin(axis=1) == np.arange(len(centres))[:, None]
        members = members[members.any(axis=1)]
        centres = members @ positions / members.sum(axis=1, keepdims=True)
    return centres
