"""Several updates a flight: each round flies one segment of the plan, and estimates the whole sum."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from uavfl.channel.aggregation import UpdateStats
from uavfl.core.arrays import Vector
from uavfl.strategy.optimisation.power_budget import power_objective
from uavfl.strategy.problem import Plan, Problem

# From a round's problem, and the round's part of the flight's plan, to the plan that is flown.
SegmentRule: TypeAlias = Callable[[Problem, Plan], Plan]

# A flight's plan may leave a matrix under this key of its memory, devices by segments. Each segment then aims
# for that multiple of each device's weight.
EMPHASIS = "segment_emphasis"
SEGMENT_SWEEPS = 30  # Ten times as many gain some 0.02 dB, and would take half as long as a light round.


def round_problem(problem: Problem) -> Problem:
    """Return a flight's problem with the slots, and so the power budget, of one of its rounds."""
    return replace(problem, flight=problem.flight.segment)


def emphasised(problem: Problem, emphasis: Vector) -> Problem:
    """Return a problem whose wanted weights are multiplied by these factors."""
    return replace(problem, stats=UpdateStats(emphasis * problem.stats.weights, problem.stats.rho))


def part_of(plan: Plan, segment: int, updates: int) -> Plan:
    """Return one of a plan's equal parts, counted from 0."""
    slots = len(plan.zeta) // updates
    first, last = segment * slots, (segment + 1) * slots
    beams = None if plan.beams is None else plan.beams[first:last]
    return Plan(
        plan.path[first : last + 1], plan.amplitude[:, first:last], plan.zeta[first:last], beams=beams
    )


def joined(parts: Sequence[Plan]) -> Plan:
    """Return consecutive parts as one plan, with the first one's notes."""
    zeta = np.concatenate([part.zeta for part in parts])
    return replace(
        parts[0],
        path=np.vstack([parts[0].path[:1], *(part.path[1:] for part in parts)]),
        amplitude=np.hstack([part.amplitude for part in parts]),
        zeta=zeta,
        beams=None if parts[0].beams is None else np.vstack([np.asarray(part.beams) for part in parts]),
        provisional_zeta=None if parts[0].has_own_zeta else zeta.copy(),
    )


def keep_amplitudes(problem: Problem, part: Plan) -> Plan:
    """Send as the flight's plan says, and solve ζ on this segment's slots alone."""
    return problem.plan(part.path, part.amplitude, beams=part.beams)


def cover(problem: Problem, part: Plan) -> Plan:
    """Hear whoever the paper's rule covers."""
    return problem.plan(part.path)


def control_power(problem: Problem, part: Plan) -> Plan:
    """Choose the amplitudes afresh, as the best for this segment and this round's updates."""
    return power_objective(problem, SEGMENT_SWEEPS).plan(part.path)
