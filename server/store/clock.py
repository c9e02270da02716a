"""Emulated time: how long a run's rounds would take in the field."""

from uavfl.server.config.settings import Settings
from uavfl.strategy.catalogue import entry_of


class Clock:
    """Counts slots, so that no rounding builds up. An ideal link takes one a round, and the pause."""

    def __init__(self, settings: Settings, *, has_planner: bool) -> None:
        self._slot_seconds, self._pause_seconds = settings.flight.slot_seconds, settings.flight.pause_seconds
        self._slots = self._rounds = 0
        is_long = has_planner and not entry_of(settings.strategy).takes_one_slot
        self._round_slots = settings.flight.segment.slots if is_long else 1

    @property
    def seconds(self) -> float:
        """The time so far."""
        return self._slots * self._slot_seconds + self._rounds * self._pause_seconds

    def advance(self, airtime_seconds: float | None) -> float:
        """Return the time at the end of one more round. One with no airtime lasts as long as the last did."""
        if airtime_seconds is not None:
            self._round_slots = round(airtime_seconds / self._slot_seconds)
        self._slots += self._round_slots
        self._rounds += 1
        return self.seconds
