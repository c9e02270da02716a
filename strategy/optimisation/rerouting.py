"""Local search on a map, where gains have edges and descent alone stalls.

By power control's dual, a slot at a point with the gains k lowers the error by about (Σ_m |q_m| k_m)². A
stretch of the track is routed afresh for the most of that reward, and is kept if the true error falls.
"""

import numpy as np

from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.optimisation.lattice import Lattice
from uavfl.strategy.optimisation.power_control import PowerControlObjective

LONGEST_STRETCH = 14
LEAST_KEPT = 0.6  # Of a stretch's gains, while q is found. The new route must stand in for the old one.


class Rerouting:
    """Improves tracks of the lattice's moves, for an objective that has gains on a grid."""

    def __init__(self, objective: PowerControlObjective, lattice: Lattice, rng: np.random.Generator) -> None:
        self._objective, self._lattice, self._rng = objective, lattice, rng
        self._noise_std = objective.noise_std(lattice.moves)
        self._at_nodes = np.ascontiguousarray(self._gains(lattice.nodes).T)

    def improved(self, track: Vector, trials: int) -> tuple[Vector, float]:
        """Return the track after this many trials, and its error."""
        gains = self._gains(track)
        error, needs = self._solved(gains)
        for trial in range(trials if len(track) > 2 else 0):
            order, middle = self._retimed(track, needs @ gains, trial % 3)
            if (routed := self._rerouted(track[order], gains[:, order], middle)) is None:
                continue
            new_error, new_needs = self._solved(routed[1])
            if new_error < error:
                (track, gains), error, needs = routed, new_error, new_needs
        return track, error

    def _retimed(self, track: Vector, worth: Vector, kind: int) -> tuple[Vector, int]:
        """Return the track's points in a new order, and the one around which to route it afresh.

        The stretch keeps its time, or gives a slot to the best place, or takes one from the worst hover.
        """
        order, middle = np.arange(len(track)), int(self._rng.integers(1, len(track) - 1))
        if kind == 0:
            return order, middle
        dropped, doubled = middle, int(worth.argmax())
        if kind == 2:
            spare = np.flatnonzero(self._lattice.are_open(track[:-2], track[2:])) + 1
            if not spare.size:
                return order, middle
            dropped, doubled = int(self._rng.choice(spare[np.argsort(worth[spare])[:4]])), middle
        order = np.sort(np.append(np.delete(order, dropped), doubled))
        return order, int(order.searchsorted(middle).clip(1, len(track) - 2))

    def _rerouted(self, track: Vector, gains: Matrix, middle: int) -> tuple[Vector, Matrix] | None:
        before, after = self._rng.integers(1, LONGEST_STRETCH // 2 + 1, 2)
        first, last = max(middle - before, 0), min(middle + after, len(track) - 1)
        gains[:, first + 1 : last] *= self._rng.uniform(LEAST_KEPT, 1)
        nodes = self._lattice.between(track, first, last)
        rewards = (self._at_nodes[nodes] @ self._solved(gains)[1]) ** 2
        visits = np.broadcast_to(rewards, (last - first - 1, len(nodes)))
        if (route := self._lattice.best_route((track[first], track[last]), nodes, visits)) is None:
            return None
        track[first + 1 : last], gains[:, first + 1 : last] = (
            self._lattice.nodes[route],
            self._at_nodes[route].T,
        )
        return track, gains

    def _gains(self, points: Vector) -> Matrix:
        return self._objective.mean_gains(points) / self._noise_std

    def _solved(self, gains: Matrix) -> tuple[float, Vector]:
        """Return the error and |q|. Nothing is heard at the first point."""
        shortfall = self._objective.shortfall(gains[:, 1:], 0)
        return float(shortfall @ self._objective.target), np.abs(shortfall)
