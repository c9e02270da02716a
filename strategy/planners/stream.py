"""`uav-stream`: the flight is planned as one sum, and each segment delivers its part, J times over."""

import math
from dataclasses import replace

import numpy as np

from uavfl.core.arrays import Matrix
from uavfl.strategy.optimisation.power_budget import power_objective
from uavfl.strategy.planners.joint import plan_joint
from uavfl.strategy.problem import Plan, Problem
from uavfl.strategy.segments import EMPHASIS

FLIGHTS_A_PATH = 10  # The best path changes slowly, and is most of the work of planning.
LEAST_SHARE = 1e-9
# Without sketches the correction is a flight late, and can't hold a model that is pulled hard towards each
# village in turn. So each segment aims mostly at the whole sum, and only this much at its own part.
UNSKETCHED_EMPHASIS = 0.15


def plan_stream(problem: Problem) -> Plan:
    """Plan the whole flight as `uav-joint` does, and note how it spreads each device over the segments."""
    # Each round has its own part of a power budget, so none can be saved up for the best places.
    level = math.sqrt(min(problem.power_share, 1))
    radio = problem.radio.model_copy(
        update={"power_w": level**2 * problem.radio.power_w, "mean_power_w": None}
    )
    steady, flights = replace(problem, radio=radio), int(problem.memory.get("flights", 0))
    if problem.last_path is None or flights % FLIGHTS_A_PATH == 0:
        plan = plan_joint(steady)
    else:
        plan = power_objective(steady).plan(problem.last_path)
    memory = {**problem.memory, **plan.memory, "flights": flights + 1, EMPHASIS: _emphasis(steady, plan)}
    return replace(plan, amplitude=level * plan.amplitude, memory=memory)


def _emphasis(problem: Problem, plan: Plan) -> Matrix:
    """Return what each device delivers in each segment, scaled so that each device's mean is 1."""
    weights = problem.gains(plan.path) * _floored(plan.amplitude) * _floored(plan.zeta)
    by_segment = weights.reshape(len(weights), problem.flight.updates, -1).sum(axis=2)
    emphasis = by_segment / by_segment.mean(axis=1, keepdims=True)
    return emphasis if problem.planner.sketch_size else 1 + UNSKETCHED_EMPHASIS * (emphasis - 1)


def _floored(values: Matrix) -> Matrix:
    """Return relative sizes above zero, since a device that is silent now may have more to say later."""
    sizes = np.abs(values)
    return np.maximum(sizes / (sizes.max() or 1), LEAST_SHARE)
