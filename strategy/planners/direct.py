"""`uav-direct`: the paper's radio rule, with the path optimised on the true error."""

from strategy.planners.coverage import CoverageLandscape
from strategy.planners.descent import Schedule
from strategy.planners.problem import Plan, Problem
from strategy.planners.search import Effort, Stage, search

SCREEN = Schedule(40, move=(0.75, 0.025), blur=(0.15, 0.0015), retime_at=(1, 8, 16))
EXPLORE = SCREEN._replace(iterations=50, move=(0.5, 0.025), blur=(0.1, 0.0015))
REFINE = SCREEN._replace(iterations=60, move=(0.4, 0.025), blur=(0.06, 0.0015))
SETTLE = Schedule(60, move=(0.15, 0.004), blur=(0.02, 0.0005))
EFFORT = Effort(
    cold=(
        Stage(24, SCREEN, routes=10),
        Stage(12, EXPLORE, detours=2),
        Stage(6, REFINE, detours=1),
        Stage(3, SETTLE),
    ),
    # Which devices are worth serving changes with their weights, so routes are bred in every round.
    warm=(Stage(8, EXPLORE, detours=1, routes=5), Stage(3, REFINE, detours=1), Stage(2, SETTLE)),
    stale_db=1,
    stale_rounds=10,
)


def plan_direct(problem: Problem) -> Plan:
    """Descend on a blurred edge of coverage, sharpen it, and keep the path that is best on the true one."""
    return search(CoverageLandscape(problem), EFFORT)
