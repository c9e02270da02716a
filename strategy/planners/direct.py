"""`uav-direct`: the paper's radio rule, with the path optimised on the true error."""

from strategy.planners.coverage import CoverageLandscape
from strategy.planners.descent import Schedule
from strategy.planners.problem import Plan, Problem
from strategy.planners.search import Effort, Stage, search

REFINE = Schedule(60, move=(0.4, 0.025), blur=(0.06, 0.0015), retime_at=(1, 8, 16))
SETTLE = Stage(3, Schedule(60, move=(0.15, 0.004), blur=(0.02, 0.0005)))
EFFORT = Effort(
    cold=(
        Stage(24, REFINE._replace(iterations=40, move=(0.75, 0.025), blur=(0.15, 0.0015)), routes=10),
        Stage(12, REFINE._replace(iterations=50, move=(0.5, 0.025), blur=(0.1, 0.0015)), detours=2),
        Stage(6, REFINE, detours=1),
        SETTLE,
    ),
    warm=(Stage(4, REFINE, detours=2), SETTLE),
    stale_db=1,
    stale_rounds=10,
)


def plan_direct(problem: Problem) -> Plan:
    """Descend on a blurred edge of coverage, sharpen it, and keep the path that is best on the true one."""
    return search(CoverageLandscape(problem), EFFORT)
