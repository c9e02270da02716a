"""`uav-tour`: the best fly-and-hover tour of the villages, under the paper's radio rule."""

from strategy.planners.coverage import CoverageLandscape
from strategy.planners.landscape import to_path
from strategy.planners.loops import tours
from strategy.planners.problem import Plan, Problem


def plan_tour(problem: Problem) -> Plan:
    """Return the candidate tour with the least true error."""
    tracks = tours(problem, problem.flight.step_m)
    best = CoverageLandscape(problem).errors(tracks).argmin()
    return problem.plan(to_path(tracks[best], problem.start))
