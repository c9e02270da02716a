"""The acceleration limit: a bound on how one step differs from the next, from rest to rest."""

from functools import cached_property, lru_cache

import clarabel
import numpy as np
from scipy import sparse

from uavfl.channel.settings import FlightSettings
from uavfl.core.arrays import Matrix, Vector

ROUNDING = 1e-10
RAMPS = 24
TINY = 1e-100


class AccelerationLimit:
    """The limit on tracks that divide a flight into `slots` slots, together with the speed limit.

    Attributes:
        rests: The points at which the UAV is at rest: both ends, and wherever it pauses.
        change_m: The most by which a step may differ from the one before, or from rest.
        by_point: The matrix from a track's N + 1 points to those changes.
    """

    def __init__(self, flight: FlightSettings, slots: int) -> None:
        assert flight.max_acceleration_mps2 is not None
        slot_seconds = flight.slot_seconds * (flight.slots / slots)
        self.step_m = flight.max_speed_mps * slot_seconds
        self.change_m = flight.max_acceleration_mps2 * slot_seconds**2
        stretches = flight.updates if flight.pause_seconds else 1
        self.rests = np.unique(np.linspace(0, slots, stretches + 1).round().astype(int))
        by_step = sparse.block_diag([-_differences(count).T for count in np.diff(self.rests)])
        self.by_point = (by_step @ _differences(slots)).tocsr()
        self._slots = slots

    def changes(self, tracks: Matrix) -> Matrix:
        """Return how each step differs from the one before. A pause is one more step, of no length."""
        return np.diff(np.insert(np.diff(tracks), self.rests, 0, axis=-1))

    def overshoot(self, tracks: Matrix) -> Vector:
        """Return the factor by which each track must shrink to keep both limits; at most 1 if it does."""
        speeds = np.abs(np.diff(tracks)).max(axis=1) / self.step_m
        return np.maximum(speeds, np.abs(self.changes(tracks)).max(axis=1) / self.change_m)

    def smooth(self, tracks: Matrix) -> Matrix:
        """Return the nearest tracks that keep both limits exactly."""
        tracks = tracks.copy()
        for row in np.flatnonzero(self.overshoot(tracks) > 1 + ROUNDING):
            tracks[row, 1:-1] += self._least_moves(tracks[row])
            tracks[row] /= max(self.overshoot(tracks[row, None])[0], 1)  # By the solver's tolerance.
        return tracks

    def forces(self, tensions: Matrix) -> Matrix:
        """Return what a tension in each change does to the points between the ends: `changes`, transposed."""
        return np.diff(
            np.delete(np.diff(tensions), self.rests[1:-1] + np.arange(len(self.rests) - 2), axis=1)
        )

    def bands(self, stiffness: Matrix) -> list[Matrix]:
        """Return the diagonal and the two below it of the points' resistance, for each change's stiffness."""
        return [stiffness @ products for products in self._products]

    @cached_property
    def circles(self) -> Matrix:
        """Tracks once round a circle of radius 1 about the point 1, with ever longer ramps of speed."""
        middles = np.arange(self._slots) + 0.5
        following = np.searchsorted(self.rests, middles)
        from_rest = np.minimum(middles - self.rests[following - 1], self.rests[following] - middles) + 0.5
        ramps = np.geomspace(1, from_rest.max(), RAMPS)[:, None]
        turned = np.pad(np.minimum(from_rest, ramps).cumsum(axis=1), [(0, 0), (1, 0)])
        return 1 - np.exp(2j * np.pi * (turned % turned[:, -1:]) / turned[:, -1:])

    @cached_property
    def widest_m(self) -> Vector:
        """The largest radius at which each of the `circles` keeps both limits."""
        return 1 / self.overshoot(self.circles).clip(min=TINY)

    def _least_moves(self, track: Vector) -> Vector:
        """Solve the projection. Clarabel is called directly, as CVXPY would take most of the time."""
        steps, changes = np.diff(track), self.changes(track)
        vectors = np.concatenate([steps, changes])
        bounds = np.repeat([self.step_m, self.change_m], [len(steps), len(changes)])
        unit_m = min(self.step_m, self.change_m)
        constants = np.column_stack([bounds, vectors.real, vectors.imag]).ravel() / unit_m
        settings, size = clarabel.DefaultSettings(), 2 * len(track) - 4
        settings.verbose, settings.iterative_refinement_enable, settings.max_threads = False, False, 1
        cones = [clarabel.SecondOrderConeT(3)] * len(vectors)
        squares = sparse.eye_array(size, format="csc") / np.abs(constants).max()
        solver = clarabel.DefaultSolver(squares, np.zeros(size), self._cone_rows, constants, cones, settings)
        return np.nan_to_num(solver.solve().x).view(complex) * unit_m

    @cached_property
    def _cone_rows(self) -> sparse.sparray:
        """For each step and change, three rows: its bound, its east and its north."""
        by_move = sparse.vstack([_differences(self._slots), self.by_point], "csc")[:, 1:-1]
        return sparse.kron(by_move, -sparse.eye_array(3, 2, k=-1), "csc")

    @cached_property
    def _products(self) -> list[sparse.sparray]:
        inner = self.by_point[:, 1:-1].tocsc()
        return [inner[:, gap:] * inner[:, : max(inner.shape[1] - gap, 0)] for gap in range(3)]


@lru_cache(maxsize=8)
def acceleration_limit(flight: FlightSettings, slots: int) -> AccelerationLimit | None:
    """Return a flight's acceleration limit, if it has one."""
    return AccelerationLimit(flight, slots) if flight.max_acceleration_mps2 else None


def beyond(vectors: Matrix, length: Matrix | float) -> Matrix:
    """Return the part of each complex vector that exceeds a length."""
    return vectors * (1 - length / np.maximum(np.abs(vectors), length))


def _differences(count: int) -> sparse.sparray:
    """Return the matrix from `count` + 1 numbers to their `count` differences."""
    return sparse.eye_array(count, count + 1, k=1) - sparse.eye_array(count, count + 1)
