"""The uplink that a strategy's name stands for."""

from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.channel.site import Site
from uavfl.strategy.catalogue import scheme_of
from uavfl.strategy.problem import Planner
from uavfl.strategy.settings import PlannerSettings
from uavfl.strategy.uplinks.base import Uplink
from uavfl.strategy.uplinks.ideal import IdealUplink


def build_uplink(
    name: str,
    planner: Planner | None,
    site: Site,
    flight: FlightSettings,
    radio: RadioSettings,
    planning: PlannerSettings,
    seed: int,
) -> Uplink:
    """Return a strategy's uplink. `planner` is what `find_planner` gave for its name."""
    if planner is None:
        return IdealUplink()
    scheme = scheme_of(name)
    return scheme.load("uplink")(planner, site, flight, radio, planning, seed, scheme.load("segment"))
