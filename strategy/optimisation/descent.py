"""Descent on log J within the limits of a flight, for many tracks at once.

Each slot moves by about a set distance an iteration, as in Adam, and that distance is annealed, which jumps
over the small ripples that would stop a line search. The limits on the steps are an augmented Lagrangian. Its
curvature joins the move through one banded solve, so a leg at full speed moves as a whole.

The solve sees a track as a chain. A slot is a bead, heavy along its gradient and light across it, so it
slides along the edge of coverage. A step at full speed is a spring that resists stretching more than turning.
Under an acceleration limit the chain also resists bending.
"""

from typing import NamedTuple

import numpy as np

from uavfl.core.arrays import Matrix
from uavfl.strategy.optimisation.acceleration import AccelerationLimit, beyond
from uavfl.strategy.optimisation.constraints import FlightLimits, StepProjection
from uavfl.strategy.optimisation.objective import Objective
from uavfl.strategy.optimisation.preconditioner import Stiffness, solve_banded_moves

MOMENTUM = 0.38
SIZE_MEMORY = 0.75
INERTIA_SKEW = 0.92  # At 0 a bead is as heavy across its gradient as along it, and at 1 weightless.
SPRING_SKEW = 0.94  # The same, for a taut spring.
LEAST_SIZE = 0.035  # Of the mean gradient: a slot that feels nothing does not wander.
TENSION_STIFFNESS = 14.0  # A taut leg resists bending in proportion to its pull.
MOST_PULL = 100.0  # Of all the gradients together. Stiffness and tension would otherwise feed each other.
SLACK_STIFFNESS = 0.17
BENDING_STIFFNESS = 0.2  # Of the springs', for each slot that it takes to reach full speed.
SHRINKING_SHARE = 0.6  # Of the iterations, over which an oversize track is drawn in.
LEAST_SPARE = 0.05  # Lets a place that was flown through become a hover.
TINY = 1e-100  # Keeps a track that feels no gradient at all from dividing by zero.


class Schedule(NamedTuple):
    """How a descent anneals. Both ranges run from the first iteration to the last.

    Attributes:
        iterations: The number of gradients.
        stiffness: The penalty on breaking a limit, against a slot's inertia. Soft explores; stiff converges.
        move: How far a slot moves in an iteration, in steps or in the objective's `detail_m` if less.
        blur: The width of the edge of coverage, in coverage radii.
        retime_at: The iterations, from 1, that begin by sharing out the spare time afresh.
    """

    iterations: int
    stiffness: float
    move: tuple[float, float]
    blur: tuple[float, float] = (1, 1)
    retime_at: tuple[int, ...] = ()


def descend(objective: Objective, tracks: Matrix, schedule: Schedule) -> Matrix:
    """Return the tracks moved downhill, and within the limits.

    A track may start too large. It is then drawn in slowly, and keeps hold of the devices that matter most.
    """
    limits = FlightLimits(objective.problem.flight, tracks.shape[1] - 1)
    if tracks.shape[1] < 3:
        return tracks
    moves_m = np.geomspace(*schedule.move, schedule.iterations) * min(limits.step_m, objective.detail_m)
    blurs = np.geomspace(*schedule.blur, schedule.iterations)
    unshrunk = np.linspace(1, 1 - 1 / SHRINKING_SHARE, schedule.iterations).clip(min=0)
    scales = limits.oversize(tracks)[:, None] ** unshrunk[:, None, None]

    tracks, steps = tracks.copy(), np.diff(tracks)
    projection = StepProjection(limits, np.abs(steps) / scales[0])
    tension = np.zeros_like(steps)
    gradients = _Gradients(steps[:, 1:].shape)
    bending = _Bending(limits.acceleration) if limits.acceleration else None
    for count, (move_m, blur, scale) in enumerate(zip(moves_m, blurs, scales, strict=True), start=1):
        if count in schedule.retime_at:
            tracks = retime(tracks, objective.descent_terms(tracks, blur).zeta, limits.cruise_step_m * scale)
            steps = np.diff(tracks)
        gradients.add(objective.descent_terms(tracks, blur).gradient[:, :-1])
        beads, total_size = gradients.beads(move_m)
        mean_inertia = total_size / (beads.mean.shape[1] * move_m)
        pull = np.minimum(np.abs(tension).max(axis=1, keepdims=True), MOST_PULL * total_size)
        stiffness = schedule.stiffness * mean_inertia + TENSION_STIFFNESS / limits.step_m * pull

        # The multipliers are updated first; the force is the Lagrangian's gradient under the new ones.
        strain = _excess(projection, steps + tension / stiffness, scale)
        tension, wanted = stiffness * strain, steps + strain
        force = stiffness * _excess(projection, wanted, scale)
        springs = _springs(wanted, stiffness, taut_m=limits.cruise_step_m * scale - move_m)
        forces = force[:, 1:] - force[:, :-1] - gradients.drift
        straightening, bands = bending.resist(tracks, stiffness, scale) if bending else (0, [])
        tracks[:, 1:-1] += solve_banded_moves(beads, springs, forces + straightening, bands)
        steps = tracks[:, 1:] - tracks[:, :-1]
    return limits.repair(tracks)


def retime(tracks: Matrix, zeta: Matrix, step_m: Matrix) -> Matrix:
    """Return the same routes, with the time not needed for flying moved to where |ζ| is large.

    Villages heard apart should share the time in proportion to the sums of their |ζ|. A gradient would have
    to drag every slot of a leg along to get there.
    """
    needed = (np.abs(np.diff(tracks)) / step_m).clip(max=1)
    spare = 1 - needed
    shares = (spare + LEAST_SPARE) * np.abs(zeta) + TINY
    durations = needed + shares * (spare.sum(axis=1) / shares.sum(axis=1))[:, None]
    retimed, slots = tracks.copy(), np.arange(1, tracks.shape[1] - 1)
    for track, times in zip(retimed, durations.cumsum(axis=1), strict=True):
        track[1:-1] = np.interp(slots, np.append(0, times), track)
    return retimed


class _Gradients:
    """Running means of each slot's gradient: of itself, of its size squared, and of its complex square."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.drift = np.zeros(shape, complex)
        self._size_sq, self._heading_sq, self._count = np.zeros(shape), np.zeros(shape, complex), 0

    def add(self, gradient: Matrix) -> None:
        self._count += 1
        freshness, squares = max(1 - SIZE_MEMORY, 1 / self._count), gradient * gradient
        self.drift += (1 - MOMENTUM) * (gradient - self.drift)
        self._size_sq += freshness * (np.abs(squares) - self._size_sq)
        self._heading_sq += freshness * (squares - self._heading_sq)

    def beads(self, move_m: float) -> tuple[Stiffness, Matrix]:
        """Return the inertia at which each slot moves about this far, and each track's sum of sizes."""
        sizes = np.sqrt(self._size_sq) + TINY
        total_size = sizes.sum(axis=1, keepdims=True)
        mean = (sizes + LEAST_SIZE / sizes.shape[1] * total_size) / move_m
        return Stiffness(mean, self._heading_sq * (INERTIA_SKEW / move_m / sizes)), total_size


class _Bending:
    """The acceleration limit's part of the augmented Lagrangian, with its multipliers."""

    def __init__(self, limit: AccelerationLimit) -> None:
        self._limit = limit
        self._tension: Matrix | float = 0.0

    def resist(self, tracks: Matrix, stiffness: Matrix, scale: Matrix) -> tuple[Matrix, list[Matrix]]:
        """Return the force on each slot, and its bands of resistance. `stiffness` is the springs'."""
        limit, changes = self._limit, self._limit.changes(tracks)
        stiffness = stiffness * BENDING_STIFFNESS * max(limit.step_m / limit.change_m, 1)
        strain = beyond(changes + self._tension / stiffness, limit.change_m * scale)
        self._tension = stiffness * strain
        excess = beyond(changes + strain, limit.change_m * scale)
        bands = limit.bands(stiffness * np.where(excess, 1, SLACK_STIFFNESS))
        return -limit.forces(stiffness * excess), bands


def _springs(steps: Matrix, stiffness: Matrix, taut_m: Matrix) -> Stiffness:
    lengths_m = np.abs(steps) + TINY
    taut = lengths_m > taut_m
    skew = steps * steps * (SPRING_SKEW * stiffness * taut / lengths_m**2)
    return Stiffness(stiffness * np.where(taut, 1, SLACK_STIFFNESS), skew)


def _excess(projection: StepProjection, steps: Matrix, scale: Matrix) -> Matrix:
    """Return the part of each step that the limits, enlarged by `scale`, don't allow."""
    lengths_m = np.abs(steps) / scale + TINY
    return steps * (1 - projection(lengths_m) / lengths_m)
