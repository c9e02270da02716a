"""A planner of your own: fly towards the devices' weighted centre, hover, and fly back.

uavfl run --set strategy=examples.planner:there_and_back
"""

import numpy as np

from uavfl import Plan, Problem


def there_and_back(problem: Problem) -> Plan:
    slots = problem.flight.slots
    weights = problem.stats.weights
    way = weights @ problem.positions / weights.sum() - problem.start

    # Each point is as far along the way as the UAV can be, and still be back in time.
    slot = np.arange(slots + 1)
    reach_m = np.minimum(slot, slots - slot) * problem.flight.step_m
    progress = np.minimum(reach_m / max(float(np.linalg.norm(way)), 1e-9), 1)
    path = problem.start + progress[:, None] * way

    # Each device turns down so that what arrives from it is in proportion to its weight.
    effort = weights / problem.gains(path).sum(axis=1)
    amplitude = np.outer(effort / effort.max(), np.ones(slots))

    # This adds the best ζ. Without amplitudes it would apply the paper's rule.
    return problem.plan(path, amplitude)
