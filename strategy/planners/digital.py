"""`static-digital` and `uav-digital`: devices take turns, so that the worst served has the most bits."""

from dataclasses import replace

import numpy as np

from uavfl.core.arrays import Matrix
from uavfl.strategy.optimisation.clearance import cleared
from uavfl.strategy.optimisation.constraints import FlightLimits
from uavfl.strategy.optimisation.descent import Schedule, descend
from uavfl.strategy.optimisation.least_bits import LeastBitsObjective, plan_turns, turn_power
from uavfl.strategy.optimisation.objective import to_path
from uavfl.strategy.optimisation.serving import planned_bits, planned_rates, serve
from uavfl.strategy.optimisation.tours import oversize_tours, tours
from uavfl.strategy.optimisation.turns import fair_shares
from uavfl.strategy.planners.static import mast
from uavfl.strategy.problem import Plan, Problem

STARTS, OVERSIZE_STARTS = 4, 2
SCHEDULE = Schedule(60, 3, (1, 0.05), retime_at=(1, 8, 16, 24, 34))


def plan_static_digital(problem: Problem) -> Plan:
    """Stand where `static-repeat` does, for as many slots."""
    return serve(_stand, problem)


def plan_uav_digital(problem: Problem) -> Plan:
    """Fly the path with the most bits that is found. It is planned again only when other devices reply."""
    if problem.last_path is not None and _has_same_devices(problem):
        amplitude = problem.memory["amplitude"]
        zeta = np.zeros(amplitude.shape[1])
        return Plan(problem.last_path, amplitude, zeta, memory=problem.memory, is_digital=True)
    plan = serve(_fly, problem, problem.flight.updates)
    return replace(plan, memory={"positions": problem.positions, "amplitude": plan.amplitude})


def share_segment(problem: Problem, part: Plan) -> Plan:
    """Keep the turns of the flight's plan, unless they were made for other devices."""
    if _has_same_devices(problem):
        return replace(part, is_digital=True)
    return serve(lambda own: plan_turns(own, part.path), problem)


def _stand(problem: Problem) -> Plan:
    slots, power = problem.flight.slots, turn_power(problem)
    rates = planned_rates(problem, mast(problem, 1), power, flies=False)
    amplitude = np.sqrt(fair_shares(rates) * power).repeat(slots, axis=1)
    return Plan(mast(problem, slots), amplitude, np.zeros(slots), flies=False, is_digital=True)


def _fly(problem: Problem) -> Plan:
    """On a real place the search sees no shadows, so its finalists are judged by their true turns."""
    objective = LeastBitsObjective(problem)
    tracks = _best_tracks(objective)[: None if problem.link.radio.has_place else 1]
    plans = [objective.plan(cleared(problem, to_path(track, problem.start))) for track in tracks]
    return max(plans, key=lambda plan: planned_bits(problem, plan).min()) if plans[1:] else plans[0]


def _has_same_devices(problem: Problem) -> bool:
    return np.array_equal(problem.memory.get("positions", ()), problem.positions)


def _best_tracks(objective: LeastBitsObjective) -> Matrix:
    def best(tracks: Matrix, count: int) -> Matrix:
        return tracks[np.argsort(objective.errors(tracks), kind="stable")[:count]] if len(tracks) else tracks

    problem, slots = objective.problem, objective.problem.flight.slots
    limits = FlightLimits(problem.flight, slots)
    loops = objective.loops(limits.cruise_step_m)
    starts = best(limits.repair(tours(loops, slots, limits.cruise_step_m)), STARTS)
    oversize = best(oversize_tours(loops, slots, limits.cruise_step_m), OVERSIZE_STARTS)
    found = limits.repair(descend(objective, np.vstack([starts, oversize]), SCHEDULE))
    return best(np.vstack([starts, found]), 2 * STARTS)
