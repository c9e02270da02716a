"""The search that `uav-direct` and `uav-joint` share: many starts from cold, or the last path if it holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from uavfl.core.arrays import Matrix, ratio_to_db
from uavfl.strategy.optimisation.clearance import cleared
from uavfl.strategy.optimisation.constraints import FlightLimits
from uavfl.strategy.optimisation.descent import Schedule, descend
from uavfl.strategy.optimisation.objective import Objective, resample, to_path, to_track
from uavfl.strategy.optimisation.tours import oversize_tours, tours
from uavfl.strategy.planners.checks import breaks_budget
from uavfl.strategy.planners.tour import plan_tour
from uavfl.strategy.problem import Plan

LEAST_COARSE_SLOTS = 40
ALIKE_M = 3  # Tracks this close, on average over their slots, would descend to the same place.
FULL_BREADTH_DEVICES = 200  # With more, a gradient is dear and the starts end alike, so fewer are tried.


class Stage(NamedTuple):
    """One stage of the search.

    Attributes:
        width: How many tracks descend.
        stride: How many slots are merged into one meanwhile.
        detours: How many of the places may go to detours of the best track.
        routes: How many of the places may go to the objective's own routes.
    """

    width: int
    schedule: Schedule
    stride: int = 1
    detours: int = 0
    routes: int = 0


@dataclass(frozen=True)
class Effort:
    """How hard to search. Everything is a count, so a plan never depends on the machine's speed.

    Attributes:
        cold: The stages of a search from the tours.
        warm: The stages from the last path.
        stale_db: Search again once the path's lead over the best tour has shrunk by this much.
        stale_rounds: Search again after this many rounds in any case.
    """

    cold: tuple[Stage, ...]
    warm: tuple[Stage, ...]
    stale_db: float
    stale_rounds: int


def search(objective: Objective, effort: Effort) -> Plan:
    """Return the best plan found. It is never worse than `uav-tour`'s, if that keeps to the energy budget."""
    problem = objective.problem
    limits = FlightLimits(problem.flight, problem.flight.slots)
    loops = objective.loops(limits.cruise_step_m)
    starts = limits.repair(tours(loops, problem.flight.slots, limits.cruise_step_m))
    start_errors = objective.errors(starts)
    starts = starts[np.argsort(start_errors, kind="stable")]

    def lead_db(tracks: Matrix) -> float:
        return ratio_to_db(start_errors.min() / objective.errors(tracks[:1])[0])

    found, kind = starts[:1], "cold"
    lead_to_keep_db, age = float(problem.memory.get("lead_db", 0)), int(problem.memory.get("age", 0)) + 1
    if problem.last_path is not None:
        last = resample(to_track(problem.last_path, problem.start)[None], problem.flight.slots)
        last = limits.repair(last)
        # A path that a plain tour beats may be on the wrong route, so that tour descends beside it.
        candidates = last if lead_db(last) > 0 else np.vstack([found, last])
        found = _refine_candidates(objective, limits, candidates, effort.warm)
        holds = lead_db(found) >= lead_to_keep_db - effort.stale_db and age < effort.stale_rounds
        kind = "warm" if holds else "stale"
    if kind != "warm":
        found = _ranked(objective, found, _from_cold(objective, limits, starts, effort.cold))
        lead_to_keep_db, age = lead_db(found), 0

    plan, tour = objective.plan(cleared(problem, to_path(found[0], problem.start))), plan_tour(problem)
    if problem.objective_db(tour) < problem.objective_db(plan) and not breaks_budget(tour, problem.flight):
        plan = tour
    return replace(plan, notes={"search": kind}, memory={"lead_db": lead_to_keep_db, "age": age})


def _from_cold(objective: Objective, limits: FlightLimits, starts: Matrix, stages: Sequence[Stage]) -> Matrix:
    """Run the stages from the best routes, the best of the ranked `starts`, and tours too long to fly."""
    routes = objective.routes(limits.cruise_step_m, _breadth(objective, stages[0].routes))
    width = _breadth(objective, stages[0].width) - len(routes)
    loops = objective.loops(limits.cruise_step_m)
    oversize = oversize_tours(loops, objective.problem.flight.slots, limits.cruise_step_m)
    if len(oversize):
        oversize = _ranked(objective, oversize)[: width // 2]
    candidates = np.vstack([starts[: width - len(oversize)], oversize, routes])
    screened = _ranked(objective, _descend_stage(objective, limits, candidates, stages[0]))
    return _refine_candidates(objective, limits, screened, stages[1:])


def _refine_candidates(
    objective: Objective, limits: FlightLimits, tracks: Matrix, stages: Sequence[Stage]
) -> Matrix:
    """Return the tracks after every stage, best first. A track that a stage spoils stays in as it was."""
    for stage in stages:
        width, tracks = _breadth(objective, stage.width), _distinct(tracks)
        detours = objective.detours(tracks[0], min(stage.detours, width - 1))
        routes = objective.routes(limits.cruise_step_m, _breadth(objective, stage.routes))
        candidates = np.vstack([np.vstack([detours, tracks])[: width - len(routes)], routes])
        tracks = _ranked(objective, _descend_stage(objective, limits, candidates, stage), tracks[:width])
    return tracks


def _descend_stage(objective: Objective, limits: FlightLimits, tracks: Matrix, stage: Stage) -> Matrix:
    slots = tracks.shape[1] - 1
    coarse_slots = min(slots, max(slots // stage.stride, LEAST_COARSE_SLOTS))
    return limits.repair(resample(descend(objective, resample(tracks, coarse_slots), stage.schedule), slots))


def _distinct(tracks: Matrix) -> Matrix:
    """Return the tracks that are unlike every one before them."""
    alike = np.abs(tracks[:, None] - tracks).mean(axis=2) < ALIKE_M
    return tracks[~np.tril(alike, -1).any(axis=1)]


def _breadth(objective: Objective, count: int) -> int:
    return math.ceil(count * min(1, FULL_BREADTH_DEVICES / len(objective.target)))


def _ranked(objective: Objective, *groups: Matrix) -> Matrix:
    tracks = np.vstack(groups)
    return tracks[np.argsort(objective.errors(tracks), kind="stable")]
