"""`uav-joint`: the path, ζ and every device's power optimised together, with no coverage cut-off."""

from strategy.planners.descent import Schedule
from strategy.planners.power import PowerLandscape
from strategy.planners.problem import Plan, Problem
from strategy.planners.search import Effort, Stage, search

EFFORT = Effort(
    cold=(Stage(10, Schedule(40, move=(0.6, 0.08)), stride=3), Stage(2, Schedule(100, move=(0.6, 0.01)))),
    warm=(Stage(1, Schedule(40, move=(0.5, 0.03))),),
    stale_db=0.5,
    stale_rounds=20,
)


def plan_joint(problem: Problem) -> Plan:
    """Descend on the error that the best power control leaves along a path."""
    return search(PowerLandscape(problem), EFFORT)
