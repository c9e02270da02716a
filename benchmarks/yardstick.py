"""A plain planner to hold `uav-direct` and `uav-joint` against on layouts that have no reference.

It follows the method behind the `direct` and `joint` columns of reference.csv: L-BFGS from 16 tours, with the
speed limit as an augmented Lagrangian. It shares no code with the planners, and knows free space only.
"""

import warnings
from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.linalg import cholesky
from scipy.optimize import minimize, nnls
from scipy.special import expit

from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.problem import Problem

EDGE_WIDTHS_M = (40, 20, 10, 5, 2.5, 1.2)
ITERATIONS = 100


def best_error_db(problem: Problem, strategy: str) -> float:
    """Return the least NMSE found under the radio rule of `uav-direct` or of `uav-joint`."""
    error = Error(problem, power_control=strategy == "uav-joint")
    return float(
        10 * np.log10(min(descend(error, track) for track in tours(error.devices, problem.flight.slots)))
    )


class Error:
    """The NMSE of a track. Points are complex, in full steps from the start."""

    def __init__(self, problem: Problem, *, power_control: bool) -> None:
        self.step_m, self.power_control = problem.flight.step_m, power_control
        self.devices = (problem.positions - problem.start) @ [1, 1j] / self.step_m
        self.altitude_m, self.coverage_m = problem.flight.altitude_m, problem.radio.coverage_m
        self.gain_at_1m = problem.radio.gain_at_1m / np.sqrt(problem.radio.noise_power_w / 2)
        self.correlation = problem.stats.correlation
        self.target = problem.stats.weights / np.sqrt(problem.stats.power)

    def __call__(self, track: Vector, edge_m: float) -> tuple[float, Vector]:
        """Return the error and the gradient of its logarithm, with the edge of coverage this wide."""
        offsets_m = (track[1:] - self.devices[:, None]) * self.step_m
        ground_m = np.abs(offsets_m) + 1e-12
        range_sq = self.altitude_m**2 + ground_m**2
        covered = 1 if self.power_control else expit((self.coverage_m - ground_m) / edge_m)
        gains = covered * self.gain_at_1m / np.sqrt(range_sq)
        slopes = -gains * (ground_m / range_sq + (1 - covered) / edge_m)

        target = self.target
        form = np.linalg.solve(np.eye(len(target)) + self.correlation @ gains @ gains.T, self.correlation)
        if self.power_control:
            root = cholesky((form + form.T) / 2)
            target = target + nnls(root, -root @ target)[0]
        shortfall = form @ target
        error = target @ shortfall
        pulls = shortfall @ (slopes * offsets_m / ground_m)
        return error, -2 * self.step_m / error * (shortfall @ gains) * pulls


def descend(error: Error, track: Vector) -> float:
    """Return the least true error of the track, as it is and after each stage."""
    multipliers, penalty, least = np.zeros(len(track) - 1), 2.0, error(track, 1e-9)[0]
    for edge_m in EDGE_WIDTHS_M:
        found = minimize(
            lagrangian(error, edge_m, multipliers, penalty),
            track[1:-1].copy().view(float),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": ITERATIONS},
        )
        track = np.pad(found.x.view(complex), 1)
        multipliers = np.maximum(multipliers + penalty * (np.abs(np.diff(track)) - 1), 0)
        penalty *= 2
        least = min(least, error(repair(track), 1e-9)[0])
    return least


def lagrangian(
    error: Error, edge_m: float, multipliers: Vector, penalty: float
) -> Callable[[Vector], tuple[float, Vector]]:
    def value_and_gradient(inner: Vector) -> tuple[float, Vector]:
        track = np.concatenate([[0], inner.view(complex), [0]])
        value, gradient = error(track, edge_m)
        steps = np.diff(track)
        lengths = np.abs(steps) + 1e-12
        tension = np.maximum(multipliers + penalty * (lengths - 1), 0)
        gradient = gradient[:-1] - np.diff(tension * steps / lengths)
        return np.log(value) + tension @ tension / (2 * penalty), gradient.view(float)

    return value_and_gradient


def repair(track: Vector) -> Vector:
    """Project the steps in turn on the speed limit and on a closed loop, then shrink what is too long."""
    steps = np.diff(track)
    for _ in range(30):
        steps /= np.maximum(np.abs(steps), 1)
        steps -= steps.mean()
    return np.append(0, steps.cumsum()) / max(np.abs(steps).max(), 1)


def tours(devices: Vector, slots: int) -> list[Vector]:
    centres = {count: cluster_centres(devices, count) for count in (3, 4, 5, 6, 8, 12)}
    some = [np.array(chosen) for size in (2, 3) for chosen in combinations(centres[4], size)]
    return [fly_and_hover(short_loop(stops), slots) for stops in [*centres.values(), *some]]


def cluster_centres(devices: Vector, count: int) -> Vector:
    points: Matrix = np.column_stack([devices.real, devices.imag])
    with warnings.catch_warnings(action="ignore"):  # Of an empty cluster, which another try makes up for.
        fits = [kmeans2(points, count, minit="++", rng=seed) for seed in range(5)]
    return min(fits, key=lambda fit: ((points - fit[0][fit[1]]) ** 2).sum())[0] @ [1, 1j]


def short_loop(stops: Vector) -> Vector:
    """Return the loop from the origin through the stops, improved by 2-opt."""
    loop = np.concatenate([[0], stops[np.argsort(np.angle((stops - stops.mean()) / stops.mean()))], [0]])
    while True:
        turned = [
            np.concatenate([loop[:first], loop[first:last][::-1], loop[last:]])
            for first, last in combinations(range(1, len(loop)), 2)
        ]
        best = min(turned, key=length)
        if length(best) > length(loop) - 1e-9:
            return loop
        loop = best


def length(loop: Vector) -> float:
    return float(np.abs(np.diff(loop)).sum())


def fly_and_hover(loop: Vector, slots: int) -> Vector:
    loop = loop * min(1, slots / length(loop))
    durations = np.full(2 * len(loop) - 3, max(slots - length(loop), 0) / (len(loop) - 2))
    durations[::2] = np.abs(np.diff(loop))
    return np.interp(np.arange(slots + 1), np.append(0, durations.cumsum()), loop.repeat(2)[1:-1])
