"""`uav-tour`: the best fly-and-hover tour of the villages, under the paper's radio rule."""

from uavfl.strategy.optimisation.coverage import CoverageObjective
from uavfl.strategy.optimisation.objective import to_path
from uavfl.strategy.optimisation.tours import tours
from uavfl.strategy.problem import Plan, Problem


def plan_tour(problem: Problem) -> Plan:
    """Return the candidate tour with the least true error."""
    tracks = tours(problem, problem.flight.step_m)
    best = CoverageObjective(problem).errors(tracks).argmin()
    return problem.plan(to_path(tracks[best], problem.start))
