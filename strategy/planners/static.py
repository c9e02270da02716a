"""`static` and `static-repeat`: a server on a mast, with the best power control."""

from dataclasses import replace

import numpy as np

from uavfl.core.arrays import Matrix
from uavfl.strategy.optimisation.power_budget import power_objective
from uavfl.strategy.problem import Plan, Problem


def plan_static(problem: Problem) -> Plan:
    """Listen for one slot."""
    return _stand(problem, 1)


def plan_static_repeat(problem: Problem) -> Plan:
    """Listen for as many slots as a flight has."""
    return _stand(problem, problem.flight.slots)


def mast(problem: Problem, slots: int) -> Matrix:
    """Return the path of a server that stays at the mast's place."""
    return np.tile(problem.centre, (slots + 1, 1))


def _stand(problem: Problem, slots: int) -> Plan:
    own = problem.served_by(flies=False).lasting(slots)
    return replace(power_objective(own).plan(mast(problem, slots)), flies=False)
