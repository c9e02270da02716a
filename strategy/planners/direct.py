"""`uav-direct`: the paper's radio rule, with the path optimised on the true error."""

from uavfl.strategy.optimisation.coverage import CoverageObjective
from uavfl.strategy.optimisation.descent import Schedule
from uavfl.strategy.planners.search import Effort, Stage, search
from uavfl.strategy.problem import Plan, Problem


def plan_direct(problem: Problem) -> Plan:
    """Descend on a blurred edge of coverage, sharpen it, and keep the path that is best on the true one."""
    if problem.flight.step_m > problem.radio.coverage_m:
        # Such a path hops from one village to the next, and retiming would drop its slots in between.
        effort = _effort(stiffness=3, retime_at=())
    else:
        effort = _effort(stiffness=11, retime_at=(1, 8, 16))
    return search(CoverageObjective(problem), effort)


def _effort(stiffness: float, retime_at: tuple[int, ...]) -> Effort:
    screen = Schedule(40, stiffness, move=(0.75, 0.025), blur=(0.15, 0.0015), retime_at=retime_at)
    explore = screen._replace(iterations=50, move=(0.5, 0.025), blur=(0.1, 0.0015))
    refine = screen._replace(iterations=60, move=(0.4, 0.025), blur=(0.06, 0.0015))
    settle = Schedule(60, stiffness, move=(0.15, 0.004), blur=(0.02, 0.0005))
    return Effort(
        cold=(
            Stage(24, screen, routes=10),
            Stage(12, explore, detours=2),
            Stage(6, refine, detours=1),
            Stage(3, settle),
        ),
        # Which devices are worth serving changes with their weights, so routes are searched in every round.
        warm=(Stage(8, explore, detours=1, routes=5), Stage(3, refine, detours=1), Stage(2, settle)),
        stale_db=1,
        stale_rounds=10,
    )
