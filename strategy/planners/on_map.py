"""`uav-joint` on a real place: it seeks out the points from which the devices are seen."""

import copy
import math
from dataclasses import replace

import numpy as np

from uavfl.core.arrays import Matrix
from uavfl.strategy.optimisation.clearance import cleared, margin_m, routed_near
from uavfl.strategy.optimisation.constraints import FlightLimits
from uavfl.strategy.optimisation.descent import Schedule, descend
from uavfl.strategy.optimisation.lattice import lattice_for
from uavfl.strategy.optimisation.objective import Objective, resample, to_path, to_track
from uavfl.strategy.optimisation.power_budget import power_objective
from uavfl.strategy.optimisation.power_control import PowerControlObjective
from uavfl.strategy.optimisation.rerouting import Rerouting
from uavfl.strategy.optimisation.tours import oversize_tours, tours
from uavfl.strategy.problem import Plan, Problem

SCREEN = Schedule(40, stiffness=8, move=(0.5, 0.08), retime_at=(1, 2, 6, 14))
POLISH = Schedule(40, stiffness=16, move=(0.1, 0.005))
STARTS = 6
# How many tracks are kept in each stage, and how many stretches of each are routed afresh for each move.
COLD, WARM = ((4, 1.0), (2, 1.5), (1, 3.0)), ((1, 0.1),)


def plan_on_map(problem: Problem) -> Plan:
    """Descend from the best tours, route stretches afresh on a lattice, and descend once more."""
    objective, slots = power_objective(problem), problem.flight.slots
    limits = FlightLimits(problem.flight, slots)
    is_cold = problem.last_path is None
    if problem.last_path is None:
        starts = _starts(objective, limits)
    else:
        starts = limits.repair(resample(to_track(problem.last_path, problem.start)[None], slots))
    routed = limits.repair(_rerouted(problem, limits, starts, COLD if is_cold else WARM))
    polish = POLISH if is_cold else POLISH._replace(iterations=12, move=(0.03, 0.005))
    tracks = np.vstack([starts[:1], routed, descend(objective, routed, polish)])
    if limits.acceleration or limits.budget_j < np.inf:  # The lattice knows neither, so its routes may lose.
        tracks = np.vstack(
            [tracks, descend(objective, np.vstack([starts[:1], routed]), SCREEN if is_cold else polish)]
        )
    plans = (objective.plan(cleared(problem, to_path(track, problem.start))) for track in tracks)
    return replace(min(plans, key=problem.objective_db), notes={"search": "cold" if is_cold else "warm"})


def _starts(objective: Objective, limits: FlightLimits) -> Matrix:
    """Return the tours after a descent, best first."""
    slots, step_m = objective.problem.flight.slots, limits.cruise_step_m
    loops = objective.loops(step_m)
    tracks = np.vstack([limits.repair(tours(loops, slots, step_m)), oversize_tours(loops, slots, step_m)])
    tracks = descend(objective, tracks[np.argsort(objective.errors(tracks), kind="stable")[:STARTS]], SCREEN)
    return tracks[np.argsort(objective.errors(tracks), kind="stable")]


def _rerouted(
    problem: Problem, limits: FlightLimits, starts: Matrix, stages: tuple[tuple[int, float], ...]
) -> Matrix:
    """Return the best track that the lattice gives. It is judged with steady powers, within any budget."""
    lattice = lattice_for(problem, limits.cruise_step_m, 2 * margin_m(problem))
    noise_dbm = problem.radio.noise_dbm - 10 * np.log10(min(problem.power_share, 1))
    steady = replace(problem, radio=problem.radio.model_copy(update={"noise_dbm": noise_dbm}))
    search = Rerouting(PowerControlObjective(steady), lattice, copy.deepcopy(problem.rng))
    near = (routed_near(lattice, track) for track in resample(starts[: stages[0][0]], lattice.moves))
    if not (tracks := [track for track in near if track is not None]):
        return starts[:1]
    for width, effort in stages:
        trials = math.ceil(effort * lattice.moves)
        found = sorted((search.improved(track, trials) for track in tracks[:width]), key=lambda pair: pair[1])
        tracks = [track for track, _ in found]
    return resample(tracks[0][None], problem.flight.slots)
