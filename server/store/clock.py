"""Emulated time: how long a run's rounds would take in the field."""

from uavfl.server.config.settings import Settings
from uavfl.strategy.catalogue import takes_one_slot


class Clock:
    """Counts slots, so that no rounding builds up. An ideal link takes one a round."""

    def __init__(self, settings: Settings, *, has_planner: bool) -> None:
        self._slot_seconds, self._slots = settings.flight.slot_seconds, 0
        is_long = has_planner and not takes_one_slot(settings.strategy)
        self._round_slots = settings.flight.slots if is_long else 1

    def advance(self, airtime_seconds: float | None) -> float:
        """Return the time at the end of one more round. One with no airtime lasts as long as the last did."""
        if airtime_seconds is not None:
            self._round_slots = round(airtime_seconds / self._slot_seconds)
        self._slots += self._round_slots
        return self._slots * self._slot_seconds
