"""Planners that hear only the nearest half of the devices, at full power, as the authors' code does.

They show how much of the gap to the journal's table is due to that choice:

    uavfl compare journal --strategies static,benchmarks.nearest_half:mast
"""

from dataclasses import replace

import numpy as np

from uavfl import Plan, Problem
from uavfl.core.arrays import Matrix
from uavfl.strategy.planners import static
from uavfl.strategy.planners.segments import plan_segments


def mast(problem: Problem) -> Plan:
    """Listen for one slot, where `static` does."""
    return replace(_hearing_nearest(problem, static.mast(problem, 1)), flies=False)


def segments(problem: Problem) -> Plan:
    """Fly the path that `uav-segments` plans."""
    return _hearing_nearest(problem, plan_segments(problem).path)


def _hearing_nearest(problem: Problem, path: Matrix) -> Plan:
    gains = problem.gains(path)
    return problem.plan(path, (gains >= np.median(gains, axis=0)).astype(float))
