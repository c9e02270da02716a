"""What a mission asks of its autopilot beyond the defaults."""

from collections.abc import Iterator

import numpy as np

from uavfl.formats.missions.autopilots import AUTOPILOTS, PX4
from uavfl.formats.missions.mission import Mission
from uavfl.formats.missions.timetable import SLOWEST_MPS


def demands(mission: Mission, items: int) -> Iterator[str]:
    """Yield a warning for each default that the plan, or its mission of this many items, exceeds."""
    if (autopilot := AUTOPILOTS.get(mission.autopilot)) is None:
        if items > PX4.items.value:
            yield (
                f"The mission has {items:,} items, and PX4 stores {PX4.items.value:g} by default. "
                "Set flight.autopilot to get one with fewer."
            )
        return
    times_s, track, _ = mission.timeline()
    velocities = np.pad(np.diff(track) / np.diff(times_s), 1)
    speed_mps, acceleration_mps2 = (
        np.abs(velocities).max(),
        np.abs(np.diff(velocities)).max() / mission.slot_seconds,
    )
    if (limit := autopilot.speed_mps).is_broken_by(speed_mps):
        yield (
            f"The plan flies at {speed_mps:.3g} m/s, above the {limit.value:g} of {limit.name}. "
            f"Lower flight.max-speed-mps, or set {autopilot.name} up for that speed."
        )
    if (limit := autopilot.acceleration_mps2).is_broken_by(acceleration_mps2):
        yield (
            f"The plan accelerates at {acceleration_mps2:.3g} m/s², but {limit.name} holds {autopilot.name} "
            f"to {limit.value:g}, and the mission is timed for that. Lower flight.max-acceleration-mps2."
        )
    if mission.max_speed_mps < SLOWEST_MPS:
        yield f"A mission's least speed is {SLOWEST_MPS:g} m/s, which is above flight.max-speed-mps."
    if items + autopilot.has_home_item > (limit := autopilot.items).value:
        yield (
            f"The mission has {items:,} items, but {autopilot.name} stores about {limit.value:g} unless "
            f"{limit.name} is raised."
        )
