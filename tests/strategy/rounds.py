"""Single rounds of the uplink, with no training."""

from uavfl.channel.link import Link
from uavfl.channel.occurring import draw_channel
from uavfl.strategy.catalogue import find_planner
from uavfl.strategy.in_flight import as_flown
from uavfl.strategy.uplink import Uplink


def uplink_of(strategy, site, flight, radio, planning, **more):
    return Uplink(strategy, find_planner(strategy, {}), site, flight, radio, planning, seed=0, **more)


def fly(problem, plan, site, number):
    """Return the gains K that occur in one flight, and the plan with the A and ζ that are used."""
    link = Link(problem.radio, problem.flight.altitude_m)
    channel = draw_channel(link, site, problem.ids, plan.path, 0, number, flies=plan.flies)
    flown = as_flown(problem, plan, channel.known)
    return flown.amplitude * channel.gains(flown.beams), flown
