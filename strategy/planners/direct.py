"""`uav-direct`: the paper's radio rule, with the path optimised on the true error."""

from strategy.planners.coverage import CoverageLandscape
from strategy.planners.descent import Schedule
from strategy.planners.problem import Plan, Problem
from strategy.planners.search import Effort, Stage, search

REFINE = Schedule(100, move=(0.6, 0.04), blur=(0.05, 0.012), retime_at=(1, 10))
SETTLE = Stage(2, Schedule(100, move=(0.1, 0.004), blur=(0.02, 0.002)))
EFFORT = Effort(
    cold=(
        Stage(20, Schedule(60, move=(1, 0.2), blur=(0.2, 0.05)), stride=2),
        Stage(7, Schedule(100, move=(1, 0.05), blur=(0.06, 0.02), retime_at=(1, 10, 20)), detours=3),
        Stage(4, REFINE, detours=2),
        SETTLE,
    ),
    warm=(Stage(3, REFINE, detours=2), SETTLE),
    stale_db=1,
    stale_rounds=10,
)


def plan_direct(problem: Problem) -> Plan:
    """Descend on a blurred edge of coverage, sharpen it, and keep the path that is best on the true one."""
    return search(CoverageLandscape(problem), EFFORT)
