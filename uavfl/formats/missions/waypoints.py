"""From a point for every slot to fewer waypoints, for a generic aircraft that turns at once."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from uavfl.core.arrays import Matrix, Vector
from uavfl.formats.missions.mission import Mission

# They add up, and with the files' rounding must stay under a metre.
STRAIGHT_WITHIN_M = 0.5
HOVER_WITHIN_M = 0.3


@dataclass
class Waypoint:
    """Fly straight to `position` at `speed_mps`, then stay there for `hold_seconds`.

    It counts as reached within `radius_m`, where 0 leaves that to the autopilot.
    """

    position: Vector
    speed_mps: float
    hold_seconds: float = 0.0
    radius_m: float = 0


def route(mission: Mission) -> list[Waypoint]:
    """Return waypoints that keep within a metre of the path at every moment. The first is the start."""
    path, corners = mission.path, _corners(mission.path, np.flatnonzero(mission.pauses_s).tolist())
    waypoints = [Waypoint(path[0], 0.0)]
    for corner, slots in zip(corners[1:], np.diff(corners), strict=True):
        waypoints[-1].hold_seconds += float(mission.pauses_s[corner - slots])
        seconds = float(slots * mission.slot_seconds)
        distance_m = float(np.linalg.norm(path[corner] - waypoints[-1].position))
        if distance_m <= HOVER_WITHIN_M:
            waypoints[-1].hold_seconds += seconds
            continue
        # After a hover the UAV may be a little behind, and must not break the speed limit to catch up.
        flown_m = min(distance_m, mission.max_speed_mps * seconds)
        behind = waypoints[-1].position
        waypoints.append(Waypoint(behind + (path[corner] - behind) * flown_m / distance_m, flown_m / seconds))
    return waypoints


def _corners(path: Matrix, pauses: list[int]) -> list[int]:
    """Return the slots between which the flight is straight and steady, and has no pause.

    This is Douglas and Peucker's method with each point compared to where the UAV would be at that time,
    so that hovers, changes of speed and trips out and back along one line are kept.
    """
    corners = {0, *pauses, len(path) - 1}
    spans = list(pairwise(sorted(corners)))
    while spans:
        first, last = spans.pop()
        steady = np.linspace(path[first], path[last], last - first + 1)
        misses_m = np.linalg.norm(path[first : last + 1] - steady, axis=1)
        if misses_m.max() > STRAIGHT_WITHIN_M:
            corner = first + int(misses_m.argmax())
            corners.add(corner)
            spans += [(first, corner), (corner, last)]
    return sorted(corners)
