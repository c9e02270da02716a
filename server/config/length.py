"""How many rounds fit in `emulated-seconds`."""

import math

import numpy as np

from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.correlation import identity
from uavfl.channel.site import Site
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects, as_run_error, is_reference
from uavfl.server.config.settings import MAX_ROUNDS, Settings
from uavfl.strategy.catalogue import find_planner, takes_one_slot
from uavfl.strategy.pilot import Pilot
from uavfl.strategy.planners import PLANNERS
from uavfl.strategy.problem import Problem


def with_fitting_rounds(settings: Settings, site: Site, objects: Objects) -> Settings:
    """Return the settings with the `rounds` that `emulated-seconds` comes to, if that is set."""
    if (seconds := settings.emulated_seconds) is None:
        return settings
    flight = settings.flight
    round_seconds = _round_slots(settings, site, objects) * flight.slot_seconds + flight.pause_seconds
    rounds = math.floor(seconds / round_seconds * (1 + 1e-12))
    if not 1 <= rounds <= MAX_ROUNDS:
        raise InputError(
            f"A round of {settings.strategy} takes {round_seconds:g} s, so emulated-seconds = {seconds:g} "
            f"comes to {rounds:,} rounds. A run has from 1 to {MAX_ROUNDS:,}."
        )
    return settings.model_copy(update={"rounds": rounds})


def _round_slots(settings: Settings, site: Site, objects: Objects) -> int:
    """Return the slots of a round. A user's planner is asked for a plan, as it may take fewer than it has."""
    name = settings.strategy
    if not is_reference(name):
        return settings.flight.segment.slots if name in PLANNERS and not takes_one_slot(name) else 1
    if (planner := find_planner(name, objects)) is None:
        return 1
    count = len(site.ids)
    stats = UpdateStats(np.full(count, 1 / count), identity(count))
    places = (site.positions.copy(), stats, site.start.copy(), site.centre)
    with as_run_error("The planner failed"):
        leg = Pilot(planner).next_leg(Problem(*places, settings.flight, settings.radio, settings.planner), 1)
    return len(leg.plan.zeta)
