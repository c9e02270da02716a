"""A mission file, flown."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from uavfl.core.arrays import Matrix, Vector
from uavfl.formats.replay.arducopter import fly_arducopter
from uavfl.formats.replay.px4 import fly_px4
from uavfl.formats.replay.reading import Target, read_rows, targets_of


class Trace(NamedTuple):
    """Where the aircraft is at rising times. Between them it flies straight and steadily."""

    times_s: Vector
    places: Vector
    items: int

    def at(self, times_s: Vector) -> Matrix:
        """Return the positions in metres. After its last waypoint the aircraft stays where it is."""
        places = np.interp(times_s, self.times_s, self.places)
        return np.column_stack([places.real, places.imag])


def fly_file(
    file: Path, autopilot: str, origin: tuple[float, float], written_for: str | None = None
) -> Trace:
    """Fly a `.plan` or `.waypoints` file with the autopilot's default parameters, even another's file."""
    rows = read_rows(file, written_for or autopilot)
    fly = {"generic": _fly_exactly, "px4": fly_px4, "ardupilot": fly_arducopter}[autopilot]
    times_s, places = fly(targets_of(rows, origin))
    times_s, distinct = np.unique(times_s, return_index=True)
    return Trace(times_s, places[distinct], len(rows))


def _fly_exactly(targets: list[Target]) -> tuple[Vector, Vector]:
    """Fly as the paper's UAV does, which turns and changes speed at once."""
    times_s, places, speed_mps = [0.0], [targets[0].place], np.inf
    for place, hold_seconds, speeds_mps, _ in targets:
        *_, speed_mps = speed_mps, *speeds_mps
        arrival_s = times_s[-1] + abs(place - places[-1]) / speed_mps
        times_s += [arrival_s, arrival_s + hold_seconds]
        places += [place, place]
    return np.array(times_s), np.array(places)
