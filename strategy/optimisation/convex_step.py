"""The convex step of Algorithm 1, in (K, u) with ζ fixed, as the matrices of a cone program."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.optimisation.acceleration import AccelerationLimit, acceleration_limit
from uavfl.strategy.problem import Problem

UNIT_M = 100.0  # The solver's unit of length: about as far as one iteration can move a slot.
# Under blocking the gain has a cusp straight overhead, so its slope is taken from this far off.
NEAREST_SLOPE_M = 1.0


class ConvexStep:
    """Minimise (υ − Kζ)ᵀρ(υ − Kζ) under the speed limit, with 0 ≤ K ≤ the tangent of Ψ at `path`.

    The objective sees K only through Kζ, so K is eliminated: its bounds leave each entry of Kζ an interval.
    Each slot has three unknowns: its move east, its move north, and a bound on the move's square. Every
    tangent is linear in those, so the tangents need N cones, not MN. The last M unknowns are υ − Kζ.

    `gain` and `slope` are Ψ and Ψ′, devices by slots. `objective` is the present NMSE, which sets the scale.

    With several `segments`, each has its own υ − Kζ, and their errors are summed. K is 0 where `selected` is.
    """

    def __init__(
        self,
        problem: Problem,
        path: Matrix,
        zeta: Vector,
        objective: float,
        gain: Matrix,
        slope: Matrix,
        *,
        segments: int = 1,
        selected: Matrix | float = 1,
    ) -> None:
        self._segments, self._selected = segments, selected
        self._problem, self._path, self._zeta, self._gain, self._slope = problem, path, zeta, gain, slope
        self._devices, self._slots = gain.shape
        self._miss_unit = np.sqrt(objective * problem.stats.power)
        self._offsets = (path[1:, None] - problem.positions) / UNIT_M
        self._s_by_unknown = np.dstack([2 * self._offsets, np.ones(gain.T.shape)])
        self.size = 3 * self._slots + segments * self._devices
        self.last_move = slice(3 * self._slots - 3, 3 * self._slots - 1)

    def quadratic(self) -> sparse.sparray:
        """Return the matrix of the objective."""
        nothing = sparse.csr_array((3 * self._slots, 3 * self._slots))
        return sparse.block_diag([nothing, *[self._problem.stats.correlation] * self._segments], "csc")

    def inequalities(self) -> tuple[sparse.sparray, Vector]:
        """Return A and b of A x ≤ b."""
        rows, bounds = zip(
            self._within_reach(1), self._within_reach(-1), self._tangents_positive(), strict=True
        )
        return sparse.vstack(rows), np.concatenate(bounds)

    def cones(self) -> tuple[sparse.sparray, Matrix]:
        """Return A and b, where A x + b, reshaped like b, has a cone in each column, its height on top.

        The first N say ‖move‖² ≤ square, as ‖(2 move, square − 1)‖ ≤ square + 1. The next N limit the speed,
        and any more the acceleration.
        """
        constants = np.zeros((4, 2, self._slots))
        constants[0, 0], constants[3, 0] = 1, -1
        constants[0, 1] = self._problem.flight.step_m / UNIT_M
        constants[1:3, 1] = np.diff(self._path, axis=0).T / UNIT_M
        cones = _cone_matrix(self._slots, self.size), constants.reshape(4, -1)
        limit = acceleration_limit(self._problem.flight, self._slots)
        return _with_acceleration(*cones, limit, self._path) if limit else cones

    def read(self, unknowns: Vector) -> tuple[Matrix, Vector]:
        """Return the path and Kζ of a solution."""
        moves, miss = np.split(unknowns, [3 * self._slots])
        path, step_m = self._path.copy(), self._problem.flight.step_m
        path[1:-1] += moves.reshape(-1, 3)[:-1, :2] * UNIT_M
        longest_m = np.linalg.norm(np.diff(path, axis=0), axis=1).max()
        if longest_m > step_m:  # By the solver's tolerance.
            path = path[0] + (path - path[0]) * step_m / longest_m
        if limit := acceleration_limit(self._problem.flight, self._slots):
            path = path[0] + (path - path[0]) / max(limit.overshoot(path[None] @ np.array([1, 1j]))[0], 1)
        return path, np.tile(self._problem.stats.weights, self._segments) - miss * self._miss_unit

    def _within_reach(self, sign: int) -> tuple[sparse.sparray, Vector]:
        """Bound ±Kζ by what the slots whose ζ has that sign can deliver."""
        zeta = (sign * self._zeta).clip(min=0) / self._miss_unit
        gain, slope = self._selected * self._gain, self._selected * self._slope
        tangents = (slope * zeta * UNIT_M**2)[..., None] * self._s_by_unknown.transpose(1, 0, 2)
        blocks = map(sparse.csr_array, np.hsplit(tangents.reshape(self._devices, -1), self._segments))
        misses = sign * sparse.eye_array(self._segments * self._devices)
        reaches = map(np.matmul, np.hsplit(gain, self._segments), np.split(zeta, self._segments))
        wanted = sign * self._problem.stats.weights / self._miss_unit
        rows = -sparse.hstack([sparse.block_diag(list(blocks)), misses], "csr")
        return rows, np.concatenate([reach - wanted for reach in reaches])

    def _tangents_positive(self) -> tuple[sparse.sparray, Vector]:
        """Keep each slot in a disc about each device. A disc that holds the slot's smallest needs no row."""
        room = (self._gain / -self._slope).T / UNIT_M**2
        radii = np.sqrt((self._offsets**2).sum(axis=2) + room)
        smallest = np.arange(self._slots), radii.argmin(axis=1)
        apart = np.linalg.norm(self._offsets - self._offsets[smallest][:, None], axis=2)
        slot, device = (radii <= radii[smallest][:, None] + apart).nonzero()
        entries = np.arange(len(slot)).repeat(3), (3 * slot[:, None] + np.arange(3)).ravel()
        rows = sparse.csr_array((self._s_by_unknown[slot, device].ravel(), entries), (len(slot), self.size))
        return rows, room[slot, device]


@lru_cache(maxsize=8)
def _cone_matrix(slots: int, size: int) -> sparse.sparray:
    pick = sparse.eye_array(3 * slots, size, format="csr")
    east, north, square = pick[0::3], pick[1::3], pick[2::3]
    change, nothing = sparse.eye_array(slots) - sparse.eye_array(slots, k=-1), sparse.csr_array(east.shape)
    return sparse.vstack(
        [square, nothing, 2 * east, change @ east, 2 * north, change @ north, square, nothing]
    )


def _with_acceleration(
    by_unknown: sparse.sparray, constants: Matrix, limit: AccelerationLimit, path: Matrix
) -> tuple[sparse.sparray, Matrix]:
    """Return the cones, and one more for each change of velocity."""
    slots, size = len(path) - 1, by_unknown.shape[1]
    pick, changes = sparse.eye_array(3 * slots, size, format="csr"), limit.by_point[:, 1:]
    nothing = sparse.csr_array((changes.shape[0], size))
    added = [nothing, changes @ pick[0::3], changes @ pick[1::3], nothing]
    more = np.zeros((4, changes.shape[0]))
    more[0], more[1:3] = limit.change_m / UNIT_M, limit.changes(path.T) / UNIT_M
    rows, count = by_unknown.tocsr(), constants.shape[1]
    blocks = [block for row in range(4) for block in (rows[row * count : (row + 1) * count], added[row])]
    return sparse.vstack(blocks), np.hstack([constants, more])
