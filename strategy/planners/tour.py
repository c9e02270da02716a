"""`uav-tour`: the best fly-and-hover tour of the villages, under the paper's radio rule."""

from uavfl.strategy.optimisation.acceleration import acceleration_limit
from uavfl.strategy.optimisation.clearance import cleared
from uavfl.strategy.optimisation.coverage import CoverageObjective
from uavfl.strategy.optimisation.objective import to_path
from uavfl.strategy.optimisation.tours import tours
from uavfl.strategy.problem import Plan, Problem


def plan_tour(problem: Problem) -> Plan:
    """Return the candidate tour with the least true error."""
    objective, flight = CoverageObjective(problem), problem.flight
    tracks = tours(objective.loops(flight.step_m), flight.slots, flight.step_m)
    if limit := acceleration_limit(flight, flight.slots):
        tracks = limit.smooth(tracks)
    best = objective.errors(tracks).argmin()
    return problem.plan(cleared(problem, to_path(tracks[best], problem.start)))
