"""Planning by a scheme's own `plan`, which may change the plan of the strategy's planner."""

import copy
from dataclasses import replace

import numpy as np

from uavfl.channel.plan import broken_limit
from uavfl.core.errors import RunError
from uavfl.core.plugins import as_run_error
from uavfl.core.randomness import draw_seed, global_seed
from uavfl.strategy.problem import Plan, Planner, Problem
from uavfl.strategy.scheme import Scheme


def plan_by_scheme(scheme: Scheme, planner: Planner, problem: Problem) -> Plan:
    """Return a scheme's plan. If it changed what the planner's ζ was solved for, ζ is solved again."""
    author, offered = scheme.plan.__qualname__, []

    def offering(problem: Problem) -> Plan:
        plan = planner(problem)
        offered.append((plan, copy.deepcopy(_choices(plan))))
        return plan

    seed = draw_seed(copy.deepcopy(problem.rng))
    with as_run_error(f"{author} failed on the server"), global_seed(seed):
        plan = scheme.plan(replace(problem, default_planner=offering))
    for original, choices in offered if isinstance(plan, Plan) else ():
        if original.is_digital and not plan.is_digital:
            raise RunError(f"{author} turned a digital plan into an analogue one. Take an analogue strategy.")
        if plan.adapt and plan.adapt is original.adapt and not np.array_equal(plan.amplitude, choices[1]):
            raise RunError(
                f"{author} changed the amplitudes of a plan whose `adapt` chooses them anew in flight. "
                "Return problem.plan(plan.path, amplitude, flies=plan.flies), or give it your own `adapt`."
            )
        keeps_zeta = plan.provisional_zeta is original.provisional_zeta and not plan.has_own_zeta
        if keeps_zeta and not plan.adapt and not all(map(np.array_equal, _choices(plan), choices)):
            return _solved_again(plan, problem)
    return plan


def _choices(plan: Plan) -> tuple[np.ndarray, ...]:
    return plan.path, plan.amplitude, np.zeros(0) if plan.beams is None else plan.beams


def _solved_again(plan: Plan, problem: Problem) -> Plan:
    plan = replace(plan, path=np.asarray(plan.path, float), amplitude=np.asarray(plan.amplitude, float))
    if broken_limit(plan, len(problem.positions), problem.flight, problem.radio):
        return plan  # The check of every plan says why.
    zeta = problem.plan(plan.path, plan.amplitude, flies=plan.flies, beams=plan.beams).zeta
    return replace(plan, zeta=zeta, provisional_zeta=zeta.copy())
