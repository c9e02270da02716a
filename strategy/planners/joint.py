"""`uav-joint`: the path, ζ and every device's power optimised together, with no coverage cut-off."""

from uavfl.strategy.optimisation.descent import Schedule
from uavfl.strategy.optimisation.power_budget import power_objective
from uavfl.strategy.planners.on_map import plan_on_map
from uavfl.strategy.planners.search import Effort, Stage, search
from uavfl.strategy.problem import Plan, Problem

SCREEN = Schedule(40, stiffness=8, move=(1.2, 0.15), retime_at=(1, 2, 6, 14))
REFINE = SCREEN._replace(iterations=70, move=(1.2, 0.02), stiffness=16)
EFFORT = Effort(
    cold=(Stage(10, SCREEN, stride=3), Stage(2, REFINE)),
    warm=(Stage(2, REFINE._replace(iterations=36, move=(1.4, 0.04))),),
    stale_db=1,
    stale_rounds=30,
)


def plan_joint(problem: Problem) -> Plan:
    """Descend on the error that the best power control leaves along a path."""
    if problem.site and problem.link.radio.has_place:
        return plan_on_map(problem)
    return search(power_objective(problem), EFFORT)
