"""Close-enough tours, which only touch each device's disc of coverage, and moves that shorten them.

Lengths are in coverage radii, and points are complex offsets from the start.
"""

from typing import NamedTuple

import numpy as np

from uavfl.core.arrays import Matrix, Vector

TINY = 1e-12


class Routes(NamedTuple):
    """One closed route a row.

    Attributes:
        stops: The devices in the order served. The rest of the row is −1, which stands for the start.
        points: Where each is served.
    """

    stops: Matrix
    points: Matrix

    @property
    def loops(self) -> Matrix:
        """The points, with the start before and after them."""
        loops = np.zeros((len(self.points), self.points.shape[1] + 2), self.points.dtype)
        loops[:, 1:-1] = self.points
        return loops

    @property
    def lengths(self) -> Vector:
        """The length of each loop."""
        return np.abs(np.diff(self.loops)).sum(axis=1)

    @property
    def served(self) -> Matrix:
        """Whether each route serves each device. A row has a place for every device."""
        served = np.zeros((len(self.stops), self.stops.shape[1] + 1), bool)
        served[np.arange(len(served))[:, None], self.stops] = True
        return served[:, :-1]

    def take(self, rows: Vector) -> "Routes":
        """Return some of the routes."""
        return Routes(self.stops[rows], self.points[rows])

    def reordered(self, keys: Matrix) -> "Routes":
        """Return the routes with their stops sorted by key, and without those whose key is infinite."""
        rows, order = np.arange(len(keys))[:, None], keys.argsort(axis=1, kind="stable")
        kept = np.isfinite(keys[rows, order])
        return Routes(np.where(kept, self.stops[rows, order], -1), self.points[rows, order] * kept)


class Insertions(NamedTuple):
    """For each loop and device: the length that serving it adds, the place along the loop, and the point."""

    costs: Matrix
    places: Matrix
    points: Matrix


def cheapest_insertions(loops: Matrix, devices: Vector) -> Insertions:
    """Return how each device is best reached from each loop. Leg n covers the places from n to n + 1."""
    legs = np.diff(loops)[:, None]
    offsets, lengths = devices[:, None] - loops[:, None, :-1], np.abs(legs)
    along = ((offsets * legs.conj()).real / (lengths**2 + TINY)).clip(0.01, 0.99)
    gaps = offsets - along * legs
    reached = offsets - gaps * (1 / np.maximum(np.abs(gaps), 1))
    costs = np.abs(reached) + np.abs(reached - legs) - lengths
    leg = costs.argmin(axis=2)
    rows, columns = np.arange(len(loops))[:, None], np.arange(len(devices))
    best = rows, columns, leg
    return Insertions(costs[best], leg + along[best], loops[rows, leg] + reached[best])


def best_two_opt(loops: Matrix) -> tuple[Vector, Vector, Vector]:
    """Return each loop's best 2-opt move: the two legs to replace, and the length that this saves."""
    between = np.abs(loops[:, :, None] - loops[:, None])
    legs = between.diagonal(1, axis1=1, axis2=2)
    saved = np.triu(legs[:, :, None] + legs[:, None] - between[:, :-1, :-1] - between[:, 1:, 1:], 1)
    first, last = np.divmod(saved.reshape(len(saved), -1).argmax(axis=1), legs.shape[1])
    return first, last, saved[np.arange(len(saved)), first, last]


def two_opt(routes: Routes) -> Routes:
    """Return the routes after the best 2-opt move of each."""
    first, last, _ = (column[:, None] for column in best_two_opt(routes.loops))
    places = np.arange(routes.stops.shape[1])
    keys = np.where((first <= places) & (places < last), first + last - 1 - places, places)
    return routes.reordered(np.where(routes.stops < 0, np.inf, keys))


def tightened(routes: Routes, devices: Vector, iterations: int) -> Routes:
    """Return the routes pulled taut, each point staying within its device's disc.

    This is Chambolle and Pock's primal-dual method, with the routes laid end to end as one chain.
    """
    serves = routes.stops >= 0
    centres = routes._replace(points=devices[routes.stops] * serves).loops.ravel()
    radii = routes._replace(points=serves.astype(np.float32)).loops.ravel()
    points = ahead = routes.loops.ravel()
    tension = np.diff(points)
    tension *= 1 / np.maximum(np.abs(tension), 0.1)
    for _ in range(iterations):
        tension += 0.25 * (ahead[1:] - ahead[:-1])
        tension *= 1 / np.maximum(np.abs(tension), 1)
        offsets = points - centres
        offsets[1:-1] += tension[1:] - tension[:-1]
        moved = centres + offsets * (radii / np.maximum(np.abs(offsets), 1))
        points, ahead = moved, 2 * moved - points
    return routes._replace(points=points.reshape(len(serves), -1)[:, 1:-1])
