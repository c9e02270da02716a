"""What every kind of mission file is written from."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from uavfl.core.arrays import Matrix, Vector
from uavfl.formats.projection import LatLon


class Battery(NamedTuple):
    """The energy that a mission may use, and the power of level flight at each speed."""

    budget_j: float
    power_w: Callable[[Vector], Vector]


class Mission(NamedTuple):
    """A planned flight, in metres from `origin`.

    `transmitting` counts the devices heard in each slot, and `pauses_s` is the hover before each.
    On a map, `is_clear` tells whether a line through some complex places keeps clear of the surface.
    """

    path: Matrix
    zeta: Vector
    transmitting: Vector
    flies: bool
    altitude_m: float
    slot_seconds: float
    max_speed_mps: float
    ids: tuple[str, ...]
    positions: Matrix
    origin: LatLon | None
    pauses_s: Vector
    autopilot: str
    battery: Battery | None
    is_clear: Callable[[Vector], bool] | None = None

    @property
    def track(self) -> Vector:
        """The path as complex numbers, east + j · north."""
        return self.path @ np.array([1, 1j])

    @property
    def slot_times_s(self) -> Vector:
        """When the UAV comes to each point of the path."""
        times_s = np.arange(len(self.path)) * self.slot_seconds
        return times_s + np.append(0, self.pauses_s.cumsum()) if self.pauses_s.any() else times_s

    @property
    def seconds(self) -> float:
        """The slots and the pauses together."""
        return float(self.slot_times_s[-1])

    def timeline(self) -> tuple[Vector, Vector, Vector]:
        """Return the times and the track with each pause as a step of its own, and each step's pause."""
        paused = np.flatnonzero(self.pauses_s)
        times_s, pauses_s = self.slot_times_s, self.pauses_s[paused]
        return (
            np.insert(times_s, paused + 1, times_s[paused] + pauses_s),
            np.insert(self.track, paused + 1, self.track[paused]),
            np.insert(np.zeros(len(self.pauses_s)), paused, pauses_s),
        )
