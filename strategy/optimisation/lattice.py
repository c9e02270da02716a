"""A square lattice over a real place, on which a stretch of a track is routed by dynamic programming."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from uavfl.channel.airspace import Airspace
from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.problem import Problem

SIDE_NODES = 64
MOST_MOVES = 240
LONGEST_REACH = 10  # For long slots, on a lattice with half as many nodes a side.
# The longest move, in spacings. Each is the length of some move, so that little of the speed is lost.
REACHES = (5, math.hypot(4, 1), math.hypot(3, 2), math.hypot(3, 1))


@dataclass(frozen=True, eq=False)
class Lattice:
    """Nodes are complex offsets from `start`, which is one of them. A flight is `moves` steps between nodes.

    Where slots are short beside the site, a move stands for several. Moves keep `margin_m` of room.
    """

    start: complex
    extent_m: tuple[float, float, float, float]
    moves: int
    move_m: float
    reach: float
    airspace: Airspace | None
    margin_m: float

    @cached_property
    def axes(self) -> tuple[Vector, Vector]:
        """The lattice's lines east and north, in the site's metres. They go one beyond each edge."""
        spacing_m, (west, east, south, north) = self.move_m / self.reach, self.extent_m

        def lines(origin: float, low: float, high: float) -> Vector:
            first, last = math.floor((low - origin) / spacing_m), math.ceil((high - origin) / spacing_m)
            return origin + spacing_m * np.arange(first, last + 1)

        return lines(self.start.real, west, east), lines(self.start.imag, south, north)

    @cached_property
    def nodes(self) -> Vector:
        """Every node, row by row from the south."""
        east, north = self.axes
        return (east + 1j * north[:, None]).ravel() - self.start

    def points(self, offsets: Vector) -> Matrix:
        """Return offsets as points in the site's metres."""
        return np.stack([offsets.real + self.start.real, offsets.imag + self.start.imag], axis=-1)

    def are_open(self, starts: Vector, ends: Vector, margin_m: float | None = None) -> Vector:
        """Return which legs are short enough, and keep the margin."""
        margin_m = self.margin_m if margin_m is None else margin_m
        is_short = np.abs(ends - starts) <= self.move_m * (1 + 1e-9)
        if self.airspace is None:
            return is_short
        return is_short & (
            self.airspace.least_room_m(self.points(starts), self.points(ends), margin_m) >= margin_m
        )

    def between(self, track: Vector, first: int, last: int) -> Vector:
        """Return the nodes that a stretch of a track could visit."""
        lengths_m = np.abs(self.nodes - track[first]) + np.abs(self.nodes - track[last])
        return np.flatnonzero(lengths_m <= (last - first) * self.move_m * (1 + 1e-9))

    def best_route(self, ends: tuple[complex, complex], nodes: Vector, rewards: Matrix) -> Vector | None:
        """Return the nodes to visit between two points for the most reward, or None if there is no way.

        `rewards` has a row for each visit, and a column for each of `nodes`.
        """
        if not len(nodes):
            return None
        rows = np.full(len(self.nodes) + 1, len(nodes))
        rows[nodes] = np.arange(len(nodes))
        neighbours = rows[self._neighbours[:, nodes]]
        totals = np.full((len(rewards), len(nodes) + 1), -np.inf)
        totals[0, :-1] = self._joining(ends[0], nodes) + rewards[0]
        for visit in range(1, len(rewards)):
            totals[visit, :-1] = totals[visit - 1].take(neighbours).max(axis=0) + rewards[visit]
        finals = totals[-1, :-1] + self._joining(ends[1], nodes)
        if finals[row := finals.argmax()] == -np.inf:
            return None
        route = [row]
        for before in totals[-2::-1] if len(totals) > 1 else ():
            route.append(row := neighbours[before[neighbours[:, row]].argmax(), row])
        return nodes[route[::-1]]

    def _joining(self, end: complex, nodes: Vector) -> Vector:
        """Return 0 for each node that is one move from a point, and minus infinity for the others."""
        joins, node = np.full(len(nodes), -np.inf), self._numbers.get(end)
        if node is not None and (self._neighbours[:, node] < len(self.nodes)).any():
            is_next = np.zeros(len(self.nodes) + 1, bool)
            is_next[self._neighbours[:, node]] = True
            return np.where(is_next[nodes], 0, joins)
        near = np.flatnonzero(np.abs(self.nodes[nodes] - end) <= self.move_m * (1 + 1e-9))
        joins[near[self.are_open(np.array([end]), self.nodes[nodes[near]], self.margin_m / 2)]] = 0
        return joins

    @cached_property
    def _numbers(self) -> dict[complex, int]:
        return {node: number for number, node in enumerate(self.nodes.tolist())}

    @cached_property
    def _neighbours(self) -> Matrix:
        """For each kind of move and each node, where it leads; past the last node if the way is closed."""
        (columns, rows), count = map(len, self.axes), len(self.nodes)
        row, column = np.divmod(np.arange(count), columns)
        steps = range(-int(self.reach), int(self.reach) + 1)
        table = []
        for north, east in ((a, b) for a in steps for b in steps if math.hypot(a, b) <= self.reach + 1e-9):
            inside = (
                (row + north >= 0) & (row + north < rows) & (column + east >= 0) & (column + east < columns)
            )
            others = np.where(inside, np.arange(count) + north * columns + east, 0)
            ends = np.where(inside, self.nodes[others], self.nodes)
            table.append(np.where(inside & self.are_open(self.nodes, ends), others, count))
        return np.array(table)


def lattice_for(problem: Problem, step_m: float, margin_m: float) -> Lattice:
    """Return the lattice over what a flight at this speed can reach of the problem's map or gains."""
    site, length_m, (east_m, north_m) = problem.site, problem.flight.slots * step_m, problem.start
    assert site is not None
    place = site.surface or site.gains
    assert place is not None
    low, high = place.extent_m[::2], place.extent_m[1::2]
    west, south = np.clip(low, problem.start - length_m / 2, problem.start - 1).tolist()
    east, north = np.clip(high, problem.start + 1, problem.start + length_m / 2).tolist()
    spacing_m = max(east - west, north - south) / SIDE_NODES
    moves = min(problem.flight.slots, MOST_MOVES, max(int(length_m / (REACHES[-1] * spacing_m)), 2))
    move_m = min(length_m / moves, LONGEST_REACH * 2 * spacing_m)
    reach = next((reach for reach in REACHES if move_m / reach >= spacing_m), REACHES[-1])
    reach = max(reach, move_m / (2 * spacing_m))
    extent_m = (west, east, south, north)
    return _lattice(complex(east_m, north_m), extent_m, moves, move_m, reach, problem.airspace, margin_m)


_lattice = lru_cache(maxsize=8)(Lattice)  # Every round of a run asks for the same few.
