"""`static-inversion`: truncated channel inversion at the barycentre, with the best threshold."""

import numpy as np

from uavfl.strategy.planners.static import mast
from uavfl.strategy.problem import Plan, Problem


def plan_inversion(problem: Problem) -> Plan:
    """Drop the devices below a gain threshold; the rest arrive in proportion to their weights."""
    path = mast(problem, 1)
    gains = problem.gains(path)[:, 0]
    order = np.argsort(-gains, kind="stable")
    weights = problem.stats.weights[order]
    correlation = problem.stats.rho.among(order)

    # Entry k of each array describes keeping the k + 1 strongest devices.
    inverse = weights / gains[order]
    scale = np.maximum.accumulate(np.abs(inverse))  # The neediest device sends at full power, if it may.
    scale = np.maximum(scale, np.sqrt((inverse**2).cumsum() / problem.amplitude_budget))
    overlap = (weights * (correlation @ weights)).cumsum()
    received = correlation.running_power(weights) + problem.weighted_noise_w / 2 * scale**2
    received += problem.link.scatter * (correlation.diagonal() * weights**2).cumsum()
    is_threshold = (np.diff(gains[order], append=0) < 0) & (scale > 0)
    explained = np.divide(overlap**2, received, out=np.full(len(gains), -1.0), where=is_threshold)
    last = explained.argmax()

    amplitude = np.zeros((len(gains), 1))
    amplitude[order[: last + 1], 0] = inverse[: last + 1] / scale[last]
    return problem.plan(path, amplitude, flies=False)
