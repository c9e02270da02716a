"""`uav-tour`: the best fly-and-hover tour of the villages, under the paper's radio rule."""

from strategy.planners.loops import candidate_loops, fly_and_hover
from strategy.planners.problem import Plan, Problem


def plan_tour(problem: Problem) -> Plan:
    """Return the candidate tour with the least true error."""
    flight = problem.flight
    loops = candidate_loops(problem.positions, problem.start)
    plans = (problem.plan(fly_and_hover(loop, flight.slots, flight.step_m)) for loop in loops)
    return min(plans, key=problem.nmse_db)
