"""The error as a function of the path alone, for many paths at once.

A *track* is a path as N + 1 complex numbers, east + j · north, in metres from the start. Tracks are stacked
along the first axis. Gains are in noise units, K / √(σ²/2), and the target is t = υ / √(υᵀρυ), so that the
error J is the NMSE. Here σ² is the problem's weighted noise, so J is bias + noise / λ.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from uavfl.channel.correlation import Dense
from uavfl.channel.gain_grid import GainGrid
from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.optimisation.believed_gains import believed_gains
from uavfl.strategy.optimisation.tours import village_loops
from uavfl.strategy.problem import Plan, Problem


class Terms(NamedTuple):
    """For each track: J, the gradient of log J at each slot, and ζ."""

    errors: Vector
    gradient: Matrix
    zeta: Matrix


def to_track(path: Matrix, start: Vector) -> Vector:
    """Return a path as complex offsets from the start."""
    return (path - start) @ np.array([1, 1j])


def to_path(track: Vector, start: Vector) -> Matrix:
    """Return a track as points in metres."""
    return np.stack([track.real, track.imag], axis=-1) + start


def resample(tracks: Matrix, slots: int) -> Matrix:
    """Return the same flights divided into another number of slots."""
    old, new = np.linspace(0, 1, tracks.shape[1]), np.linspace(0, 1, slots + 1)
    return np.array([np.interp(new, old, track) for track in tracks])


class Objective(ABC):
    """J over tracks, with ζ and the amplitudes at their best under some radio rule.

    A track with fewer slots than the flight stands for the same flight in longer slots.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.target = problem.stats.weights / np.sqrt(problem.stats.power)
        east, north = (problem.positions - problem.start).T
        self._monomials = np.column_stack([np.ones_like(east), east, north, east**2 + north**2])

    @property
    @abstractmethod
    def detail_m(self) -> float:
        """The distance over which a slot's worth changes markedly."""

    @abstractmethod
    def batch_errors(self, tracks: Matrix) -> Vector:
        """Return the true J of each track, with the gains of all in memory at once."""

    @abstractmethod
    def descent_terms(self, tracks: Matrix, blur: float) -> Terms:
        """Return what a descent needs, with any edge of coverage `blur` radii wide."""

    @abstractmethod
    def plan(self, path: Matrix) -> Plan:
        """Return the best plan along a path."""

    def errors(self, tracks: Matrix) -> Vector:
        """Return the true J of each track. Where devices are many, one track's gains fill the cache."""
        if isinstance(self.problem.stats.rho, Dense):
            return self.batch_errors(tracks)
        return np.concatenate([self.batch_errors(track[None]) for track in tracks])

    def loops(self, step_m: float) -> tuple[Vector, ...]:
        """Return the candidate loops of complex waypoints for this speed."""
        return village_loops(self.problem.positions - self.problem.start)

    def routes(self, step_m: float, count: int) -> Matrix:
        """Return up to `count` tracks at this speed that the tours of the villages would not lead to."""
        return np.empty((0, self.problem.flight.slots + 1), complex)

    def detours(self, track: Vector, count: int) -> Matrix:
        """Return up to `count` variants of a track, perhaps too long to fly, that descent would not find."""
        return np.empty((0, len(track)), complex)

    @cached_property
    def grid(self) -> GainGrid | None:
        """The gains that are believed, on a real place."""
        return believed_gains(self.problem)

    def mean_gains(self, points: Matrix) -> Matrix:
        """Return K in SI units, devices by points, for each row of complex points."""
        return self.gains_and_slopes(points)[0]

    def gains_and_slopes(self, points: Matrix) -> tuple[Matrix, Matrix]:
        """Return K and ∂K/∂s. On a real place the slopes are complex, east + j · north, and in metres."""
        if self.grid:
            return self.grid.with_slopes(to_path(points, self.problem.start))
        return self.problem.link.mean_and_slope(self.ground_sq(points))

    def ground_sq(self, points: Matrix) -> Matrix:
        """Return s, devices by points, for each row of complex points."""
        east, north = points.real, points.imag
        factors = np.empty((*points.shape[:-1], 4, points.shape[-1]))
        factors[..., 0, :] = east**2 + north**2
        factors[..., 1, :] = -2 * east
        factors[..., 2, :] = -2 * north
        factors[..., 3, :] = 1
        return np.abs(self._monomials @ factors)  # Straight overhead, rounding can fall below zero.

    def noise_std(self, slots: int) -> float:
        """Return the noise on a real entry, if the flight's airtime is divided into this many slots."""
        return float(np.sqrt(self.problem.weighted_noise_w / 2 * slots / self.problem.flight.slots))

    def scatter(self, slots: int) -> float:
        """Return the link's scatter for such a division. A long slot averages its phase errors."""
        return self.problem.link.scatter * slots / self.problem.flight.slots

    def spent(self, amplitudes: Matrix) -> Vector:
        """Return the sum of A² over the whole flight, for each track's amplitudes."""
        return (amplitudes * amplitudes).sum(axis=(1, 2)) * (self.problem.flight.slots / amplitudes.shape[2])

    def terms(self, tracks: Matrix, errors: Vector, slopes: Matrix, shortfall: Matrix, zeta: Matrix) -> Terms:
        """Apply the chain rule to ∂J/∂K = −2qζᵀ, where `slopes` is ∂K/∂s and `shortfall` is q."""
        if np.iscomplexobj(slopes):
            return Terms(errors, -2 / errors[:, None] * zeta * (shortfall[:, None] @ slopes)[:, 0], zeta)
        moments = (shortfall[:, None, :] * self._monomials.T[:3]) @ slopes
        pulls = moments[:, 1] + 1j * moments[:, 2] - moments[:, 0] * tracks[:, 1:]
        return Terms(errors, 4 / errors[:, None] * zeta * pulls, zeta)
