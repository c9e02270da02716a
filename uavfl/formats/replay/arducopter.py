"""ArduCopter in Auto mode, by the rules of its `AC_WPNav` and `SCurve`.

Every leg is an S-curve from rest to rest. At a waypoint with no hold, the next leg begins before the last has
ended, and the two motions add up. The limit on snap is left out, and a new speed acts from the start of a
leg, which is true only after a hold.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

from uavfl.core.arrays import Vector
from uavfl.formats.replay.reading import Target

WPNAV_SPEED = 10.0
WPNAV_ACCEL = 2.5
WPNAV_JERK = 1.0
WPNAV_RADIUS = 2.0
LEAST_SPEED_MPS = 0.2  # A slower command is ignored.
RAMP_SAMPLES = 100


class _Leg(NamedTuple):
    """An S-curve. The arrays are its ramp from rest, which braking mirrors."""

    way: complex
    ramp_s: Vector
    ramp_mps: Vector
    ramp_m: Vector

    @property
    def seconds(self) -> float:
        return 2 * self.ramp_s[-1] + max(abs(self.way) - 2 * self.ramp_m[-1], 0) / self.ramp_mps[-1]

    def samples(self) -> tuple[Vector, Vector]:
        """Return times, and how far the leg has then moved the aircraft."""
        shares = self.ramp_m / abs(self.way)
        times_s = np.concatenate([self.ramp_s, self.seconds - self.ramp_s[::-1]])
        return times_s, self.way * np.concatenate([shares, 1 - shares[::-1]])


def fly_arducopter(targets: list[Target]) -> tuple[Vector, Vector]:
    """Return times and places. A hold is stored in whole seconds, and counted from the end of its leg."""
    here, speed_mps, clock_s = targets[0].place, WPNAV_SPEED, 0.0
    moves: list[tuple[Vector, Vector]] = []
    passing = None
    for place, hold_seconds, speeds_mps, _ in targets:
        *_, speed_mps = speed_mps, *(speed for speed in speeds_mps if speed >= LEAST_SPEED_MPS)
        if place != here:
            leg = _s_curve(place - here, speed_mps)
            clock_s -= _overlap_s(passing, leg) if passing else 0
            times_s, moved = leg.samples()
            moves.append((clock_s + times_s, moved))
            here, clock_s, passing = place, clock_s + leg.seconds, leg
        if int(hold_seconds):
            clock_s, passing = clock_s + int(hold_seconds), None
    all_s = np.unique(np.concatenate([[0, clock_s], *(times_s for times_s, _ in moves)]))
    places = np.full(len(all_s), targets[0].place)
    finished = np.zeros(len(all_s) + 1, complex)
    for times_s, moved in moves:  # Each leg is sampled only while it lasts, as there may be thousands.
        first, end = np.searchsorted(all_s, (times_s.min(), times_s.max()))
        places[first:end] += np.interp(all_s[first:end], times_s, moved)
        finished[end] += moved[-1]
    return all_s, places + finished.cumsum()[:-1]


def _s_curve(way: complex, speed_mps: float) -> _Leg:
    def spare_m(top_mps: float) -> float:
        return abs(way) - top_mps * _ramp_seconds(top_mps)

    top_mps = speed_mps if spare_m(speed_mps) >= 0 else brentq(spare_m, 0, speed_mps)
    times_s = np.linspace(0, _ramp_seconds(top_mps), RAMP_SAMPLES)
    accelerations = np.minimum(WPNAV_JERK * np.minimum(times_s, times_s[::-1]), WPNAV_ACCEL)
    speeds_mps = cumulative_trapezoid(accelerations, times_s, initial=0)
    speeds_mps *= top_mps / speeds_mps[-1]
    return _Leg(way, times_s, speeds_mps, cumulative_trapezoid(speeds_mps, times_s, initial=0))


def _ramp_seconds(top_mps: float) -> float:
    peak = min(WPNAV_ACCEL, (top_mps * WPNAV_JERK) ** 0.5)
    return top_mps / peak + peak / WPNAV_JERK if peak else 0


def _overlap_s(last: _Leg, following: _Leg) -> float:
    """Return how early a leg begins: once the middle of the turn would be near enough, and slow enough.

    The third condition, on acceleration, always holds while `WPNAV_ACCEL_C` is twice `WPNAV_ACCEL`.
    """
    overlaps_s = np.linspace(min(last.ramp_s[-1], following.ramp_s[-1]), 0, 2 * RAMP_SAMPLES)

    def midway(leg: _Leg, values: Vector) -> Vector:
        return leg.way / abs(leg.way) * np.interp(overlaps_s / 2, leg.ramp_s, values)

    offsets = midway(following, following.ramp_m) - midway(last, last.ramp_m)
    velocities = midway(following, following.ramp_mps) + midway(last, last.ramp_mps)
    slowest_mps = min(last.ramp_mps[-1], following.ramp_mps[-1])
    return overlaps_s[((np.abs(offsets) < WPNAV_RADIUS) & (np.abs(velocities) < slowest_mps)).argmax()]
