"""Single rounds of the uplink, with no training."""

from uavfl.channel.link import Link
from uavfl.strategy.catalogue import find_planner
from uavfl.strategy.uplink import Uplink


def uplink_of(strategy, site, flight, radio, planning, **more):
    return Uplink(strategy, find_planner(strategy, {}), site, flight, radio, planning, seed=0, **more)


def fly(problem, plan, site, number):
    """Return the gains K that occur in one flight, and the plan with the A and ζ that are used."""
    link = Link(problem.radio, problem.flight.altitude_m)
    flown = problem.as_flown(plan, lambda path: link.measure(site, path, 0, number))
    return flown.amplitude * link.occurring(site, plan.path, 0, number), flown
