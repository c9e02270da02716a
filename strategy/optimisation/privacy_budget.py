"""Power control under a privacy budget, which limits each device's Σ_n K[m,n]², summed over the antennas.

A device delivers the weight Σ_n K[m,n] ζ[n]. By Cauchy and Schwarz, that costs it least privacy when K[m,n]
follows ζ[n]. So it spreads over all slots, as far as its power allows, and the UAV's sums mix the villages.

The weights are kept, and the noise pays for the budget. The ζ of least error would shrink the estimate to
almost nothing, since a private sum has more noise than signal in any one round.
"""

from dataclasses import replace

import numpy as np

from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.problem import Plan, Planner, Problem

FLATTENINGS = (1, 0.5, 0)  # The powers of the ordinary plan's ζ that are tried as the shape of the new one.
MOST_PASSES = 20
TINY = 1e-300


def planned_for_privacy(planner: Planner, problem: Problem) -> Plan:
    """Return the planner's plan, or a better one along its path if that would have to be turned down.

    The better plan is as loud as the devices can send it. The air turns it down on the channel that occurs.
    """
    plan, limit = planner(problem), problem.privacy_limit
    if limit is None:
        return plan
    powers = _channel_powers(problem, plan)

    def excess(plan: Plan) -> float:
        return float(np.sqrt(np.max(np.vecdot(plan.amplitude**2, powers) / limit)))

    def error_db(plan: Plan) -> float:
        return problem.objective_db(_scaled(plan, 1 / max(excess(plan), 1)))

    if excess(plan) <= 1:
        return plan
    shapes = (np.abs(plan.zeta / np.abs(plan.zeta).max()) ** power for power in FLATTENINGS)
    return min(plan, *(_spread(problem, plan, shape, powers, limit) for shape in shapes), key=error_db)


def _spread(problem: Problem, plan: Plan, shape: Vector, powers: Matrix, limit: Vector) -> Plan:
    """Return the plan with the least ζ of this shape under which each device delivers what it did."""
    gains, wanted = problem.gains(plan.path, plan.beams), problem.stats.weights
    amplitude = _filled(gains * shape / (powers + TINY), powers, limit)
    reach = (amplitude * gains) @ shape + TINY
    size = np.max(np.minimum((plan.amplitude * gains) @ plan.zeta, wanted) / reach)
    amplitude *= np.minimum(wanted / (size * reach), 1)[:, None]
    spread = replace(plan, amplitude=amplitude, zeta=size * shape, provisional_zeta=None)
    spread = _scaled(spread, 1 / amplitude.max())
    return _scaled(spread, problem.lasting(len(shape)).turn_down(np.sum(spread.amplitude**2)))


def _filled(pattern: Matrix, powers: Matrix, limit: Vector) -> Matrix:
    """Return min(1, ν · pattern), with each device's ν raised until it has used its limit."""
    is_full = np.zeros(pattern.shape, bool)
    for _ in range(MOST_PASSES):
        left = (limit - np.vecdot(is_full, powers)).clip(min=0)
        level = np.sqrt(left) / (np.sqrt(np.vecdot(~is_full * pattern**2, powers)) + TINY**0.5)
        amplitude = np.where(is_full, 1, np.minimum(level[:, None] * pattern, 1))
        if np.array_equal(is_full, is_full := amplitude == 1):
            break
    return amplitude


def _channel_powers(problem: Problem, plan: Plan) -> Matrix:
    """Return the believed ‖h‖², devices by slots. Every antenna counts, whatever the beam."""
    if not problem.radio.has_vectors:
        return (problem.gains(plan.path) / problem.link.coherence) ** 2
    known, antennas = problem.belief(plan.path), np.eye(problem.radio.antennas)
    powers = sum(known.gains(one) ** 2 + known.variances(one, 1) for one in antennas[:, None])
    return powers * np.ones(len(plan.zeta))


def _scaled(plan: Plan, factor: float) -> Plan:
    return replace(plan, amplitude=factor * plan.amplitude, zeta=plan.zeta / factor)
