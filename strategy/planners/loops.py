"""Fly-and-hover loops through the villages: the candidates of `uav-tour`, and the starts of the searches."""

from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist

from channel.arrays import Matrix, Vector

CLUSTER_COUNTS = (1, 2, 3, 4, 5, 6, 8, 12)
VILLAGES = 4
KMEANS_ITERATIONS = 3


def candidate_loops(positions: Matrix, start: Vector) -> list[Matrix]:
    """Return short loops of waypoints from the start and back, through the centres of several clusterings.

    Some leave villages out, which pays when the flight is too short to visit them all.
    """
    centres = _cluster_centres(positions)
    villages = centres[min(VILLAGES, max(centres))]
    some_villages = [
        np.array(chosen) for size in range(1, len(villages)) for chosen in combinations(villages, size)
    ]
    return [short_loop(start, stops) for stops in [*centres.values(), *some_villages]]


def short_loop(start: Vector, stops: Matrix) -> Matrix:
    """Return the start, the stops and the start again, in an order that no 2-opt move shortens."""
    points = np.vstack([start, stops])
    distances_m = cdist(points, points)
    east, north = (points - points.mean(axis=0)).T
    order = np.argsort(np.arctan2(north, east), kind="stable")
    order = np.append(np.roll(order, -order.argmin()), 0)
    while len(stops) > 2:
        between_m = distances_m[order][:, order]
        legs_m = between_m.diagonal(1)
        saved_m = legs_m[:, None] + legs_m - between_m[:-1, :-1] - between_m[1:, 1:]
        np.fill_diagonal(saved_m, 0)
        first, last = sorted(divmod(int(saved_m.argmax()), len(legs_m)))
        if saved_m[first, last] < 1e-6:
            break
        order[first + 1 : last + 1] = order[last:first:-1]
    return points[order]


def fly_and_hover(loop: Matrix, slots: int, step_m: float) -> Matrix:
    """Return the path that flies a loop at full speed and shares the spare slots among its stops.

    A loop that is too long is shrunk towards the start.
    """
    leg_slots = np.hypot(*np.diff(loop, axis=0).T) / step_m
    if (needed := leg_slots.sum()) > slots:
        loop, leg_slots = loop[0] + (loop - loop[0]) * slots / needed, leg_slots * slots / needed
    durations = np.full(2 * len(leg_slots) - 1, max(slots - needed, 0) / (len(loop) - 2))
    durations[::2] = leg_slots
    times = np.append(0, durations.cumsum())
    corners = np.repeat(loop, 2, axis=0)[1:-1]
    path = np.column_stack([np.interp(np.arange(slots + 1), times, axis) for axis in corners.T])
    path[[0, -1]] = loop[0]
    return path


def _cluster_centres(positions: Matrix) -> dict[int, Matrix]:
    """Return the k-means centres for each count of clusters.

    One pass of Ward's merging seeds them all, at a hundredth of the cost of random restarts.
    """
    devices = len(positions)
    counts = {min(count, devices) for count in CLUSTER_COUNTS}
    merges = linkage(positions, "ward")[:, :2].astype(int).tolist() if devices > 1 else []
    groups = {device: [device] for device in range(devices)}
    centres = {devices: positions} if devices in counts else {}
    for merged, (left, right) in enumerate(merges, start=devices):
        groups[merged] = groups.pop(left) + groups.pop(right)
        if len(groups) in counts:
            seeds = np.array([positions[group].sum(axis=0) / len(group) for group in groups.values()])
            centres[len(groups)] = _kmeans(positions, seeds)
    return centres


def _kmeans(positions: Matrix, centres: Matrix) -> Matrix:
    for _ in range(KMEANS_ITERATIONS):
        members = cdist(positions, centres).argmin(axis=1) == np.arange(len(centres))[:, None]
        members = members[members.any(axis=1)]
        centres = members @ positions / members.sum(axis=1, keepdims=True)
    return centres
