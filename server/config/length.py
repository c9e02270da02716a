"""How many rounds fit in `emulated-seconds`."""

import math

from uavfl.channel.site import Site
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects, as_run_error, is_reference
from uavfl.server.config.parts import build_uplink
from uavfl.server.config.settings import MAX_ROUNDS, Settings
from uavfl.server.config.wrapped import on_the_air
from uavfl.strategy.catalogue import entry_of
from uavfl.strategy.scheme import overrides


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
    """Return the slots of a round. A user's code is asked for a plan, as it may take fewer than it has."""
    settings, objects = on_the_air(settings, objects)
    uplink = build_uplink(settings, site, objects)
    if uplink.navigator is None:
        return 1
    if not (is_reference(settings.strategy) or overrides(uplink.scheme, "plan")):
        return 1 if entry_of(settings.strategy).takes_one_slot else settings.flight.segment.slots
    with as_run_error("The planner failed"):
        return len(uplink.navigator.next_leg(uplink.problem(), 1).plan.zeta)
