"""`uav-direct`: the paper's radio rule, with the path optimised on the true error."""

from strategy.planners.coverage import CoverageLandscape
from strategy.planners.descent import Schedule
from strategy.planners.problem import Plan, Problem
from strategy.planners.search import Effort, Stage, search

SETTLE = Stage(2, Schedule(100, move=(0.1, 0.004), blur=(0.02, 0.002)))
EFFORT = Effort(
    cold=(
        Stage(16, Schedule(60, move=(1, 0.2), blur=(0.16, 0.05)), stride=2),
        Stage(6, Schedule(100, move=(0.7, 0.04), blur=(0.06, 0.015))),
        SETTLE,
    ),
    warm=(Stage(1, Schedule(100, move=(0.7, 0.04), blur=(0.06, 0.015))), SETTLE),
    stale_db=0.5,
    stale_rounds=10,
)


def plan_direct(problem: Problem) -> Plan:
    """Descend on a blurred edge of coverage, sharpen it, and keep the path that is best on the true one."""
    return search(CoverageLandscape(problem), EFFORT)
