"""`uav-circle`: the best circle through the start point, flown once, under the paper's radio rule."""

import numpy as np

from uavfl.channel.settings import FlightSettings
from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.optimisation.acceleration import acceleration_limit
from uavfl.strategy.optimisation.clearance import cleared
from uavfl.strategy.optimisation.coverage import CoverageObjective
from uavfl.strategy.optimisation.objective import to_path, to_track
from uavfl.strategy.problem import Plan, Problem

RINGS = 14
FINALISTS = 4
REFINEMENTS = 5
BATCH_ENTRIES = 15_000  # Gains scored at once: few enough to stay in the processor's cache.
NEIGHBOURS = np.exp(2j * np.pi * np.arange(8) / 8)


def plan_circle(problem: Problem) -> Plan:
    """Search the circle's centre on a polar grid, then ever more closely around the best few."""
    objective, slots = CoverageObjective(problem), problem.flight.slots
    circles, radii_m = _circles(problem.flight)
    batch = max(1, BATCH_ENTRIES // (slots * len(problem.positions)))

    def tracks(centres: Vector) -> Matrix:
        """Fly each circle as evenly as its radius allows."""
        fit = np.abs(centres)[:, None].clip(max=radii_m.max()) <= radii_m
        return centres[:, None] * circles[fit.argmax(axis=1)]

    def best(centres: Vector, count: int) -> Vector:
        errors = [
            objective.errors(tracks(centres[first : first + batch]))
            for first in range(0, len(centres), batch)
        ]
        return centres[np.argsort(np.concatenate(errors), kind="stable")[:count]]

    farthest_m = np.abs(to_track(problem.positions, problem.start)).max() + problem.radio.coverage_m
    widest_m = float(min(radii_m.max(), farthest_m))
    centres = best(widest_m * _polar_grid(), FINALISTS)
    for level in range(1, REFINEMENTS + 1):
        near = (centres[:, None] + widest_m / RINGS / 2**level * NEIGHBOURS).ravel()
        near *= widest_m / np.abs(near).clip(min=widest_m)
        centres = best(np.concatenate([centres, near]), FINALISTS)
    return problem.plan(cleared(problem, to_path(tracks(centres[:1])[0], problem.start)))


def _circles(flight: FlightSettings) -> tuple[Matrix, Vector]:
    """Return ways to fly round the unit circle, the most even first, and the widest radius of each."""
    slots = flight.slots
    if limit := acceleration_limit(flight, slots):
        return limit.circles, limit.widest_m
    around = 1 - np.exp(2j * np.pi * (np.arange(slots + 1) % slots) / slots)
    return around[None], np.array([flight.step_m / (2 * np.sin(np.pi / max(slots, 2)))])


def _polar_grid() -> Vector:
    """Return evenly spread points of the unit disc, the rim included."""
    rings = [ring * np.exp(2j * np.pi * np.arange(6 * ring) / (6 * ring)) for ring in range(1, RINGS + 1)]
    return np.concatenate([[0], *rings]) / RINGS
