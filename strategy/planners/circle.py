"""`uav-circle`: the best circle through the start point, flown once, under the paper's radio rule."""

import numpy as np

from uavfl.core.arrays import Vector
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
    around = 1 - np.exp(2j * np.pi * (np.arange(slots + 1) % slots) / slots)
    batch = max(1, BATCH_ENTRIES // (slots * len(problem.positions)))

    def best(centres: Vector, count: int) -> Vector:
        errors = [
            objective.errors(np.outer(centres[first : first + batch], around))
            for first in range(0, len(centres), batch)
        ]
        return centres[np.argsort(np.concatenate(errors), kind="stable")[:count]]

    widest_m = _widest_radius_m(problem)
    centres = best(widest_m * _polar_grid(), FINALISTS)
    for level in range(1, REFINEMENTS + 1):
        near = (centres[:, None] + widest_m / RINGS / 2**level * NEIGHBOURS).ravel()
        near *= widest_m / np.abs(near).clip(min=widest_m)
        centres = best(np.concatenate([centres, near]), FINALISTS)
    return problem.plan(to_path(centres[0] * around, problem.start))


def _widest_radius_m(problem: Problem) -> float:
    """Return the radius flown at full speed, or less if the devices are all much nearer than that."""
    flight = problem.flight
    farthest_m = np.abs(to_track(problem.positions, problem.start)).max() + problem.radio.coverage_m
    return float(min(flight.step_m / (2 * np.sin(np.pi / max(flight.slots, 2))), farthest_m))


def _polar_grid() -> Vector:
    """Return evenly spread points of the unit disc, the rim included."""
    rings = [ring * np.exp(2j * np.pi * np.arange(6 * ring) / (6 * ring)) for ring in range(1, RINGS + 1)]
    return np.concatenate([[0], *rings]) / RINGS
