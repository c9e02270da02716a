"""Power control under a privacy budget, which limits each device's Σ_n K[m,n]², summed over the antennas.

A device delivers the weight Σ_n K[m,n] ζ[n]. By Cauchy and Schwarz, that costs it least privacy when K[m,n]
follows ζ[n]. So it inverts its channel in every slot, as far as its power allows, and a UAV's sums mix the
villages. That is done in flight, on the server's estimate of the channel that occurs.

The weights are kept, and the noise pays for the budget. The ζ of least error would shrink the estimate to
almost nothing, since a private sum may have far more noise than signal in any one round.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from uavfl.channel.aggregation import expected_error
from uavfl.channel.antennas import Knowledge
from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.problem import Plan, Problem

FLATTENINGS = (1, 0.5, 0)  # The powers of the ordinary plan's ζ that are tried as the shape of the new one.
MOST_PASSES = 20
TINY = 1e-150


def best_private_plan(
    problem: Problem, plan: Plan, known: Knowledge, turn_down: Callable[[Plan], Plan]
) -> Plan:
    """Return a plan as the air would `turn_down` it, or a better one with the same path and beams."""
    ordinary, limit = turn_down(plan), problem.privacy_limit
    if limit is None or np.array_equal(ordinary.amplitude, plan.amplitude) or not plan.zeta.any():
        return ordinary
    slots, stats = len(plan.zeta), problem.stats
    gains = known.gains(plan.beams) * problem.link.coherence
    variances = problem.link.scatter * gains**2 + known.variances(plan.beams, slots)
    antennas = np.eye(problem.radio.antennas)[:, None]  # Each one counts, whatever the beam.
    powers = np.ones(slots) * sum(known.gains(one) ** 2 + known.variances(one, 1) for one in antennas)
    delivered = np.minimum((plan.amplitude * gains) @ plan.zeta, stats.weights)

    def spread(shape: Vector) -> Plan:
        """Return the plan with the least ζ of this shape under which no device delivers less than it did."""
        amplitude = _filled(gains * shape / (powers + TINY), powers, limit)
        reach = (amplitude * gains) @ shape + TINY
        size = max(np.max(delivered / reach), TINY)
        amplitude *= np.minimum(stats.weights / (size * reach), 1)[:, None]
        # It is offered as loud as it can be sent, so that the budget is used on the true channel.
        factor = 1 / (amplitude.max() + TINY)
        factor *= problem.lasting(slots).turn_down(np.sum((factor * amplitude) ** 2))
        return turn_down(replace(plan, amplitude=factor * amplitude, zeta=size / factor * shape))

    def error(plan: Plan) -> float:
        scattered = stats.signal_power() @ (plan.amplitude**2 * variances) @ plan.zeta**2
        return expected_error(plan.amplitude * gains, plan.zeta, stats, problem.weighted_noise_w) + scattered

    shape = np.abs(plan.zeta) / np.abs(plan.zeta).max()
    return min(ordinary, *(spread(shape**power) for power in FLATTENINGS), key=error)


def _filled(pattern: Matrix, powers: Matrix, limit: Vector) -> Matrix:
    """Return min(1, ν · pattern), with each device's ν raised until it has used its limit."""
    is_full = np.zeros(pattern.shape, bool)
    for _ in range(MOST_PASSES):
        left = (limit - np.vecdot(is_full, powers)).clip(min=0)
        level = np.sqrt(left / (np.vecdot(~is_full * pattern**2, powers) + TINY))
        amplitude = np.where(is_full, 1, np.minimum(level[:, None] * pattern, 1))
        if np.array_equal(is_full, amplitude == 1):
            break
        is_full = amplitude == 1
    return amplitude
