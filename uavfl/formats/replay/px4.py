"""A PX4 multicopter in Mission mode, in steps of time.

The rules are those of its `PositionSmoothing` and `TrajectoryConstraints`. PX4 limits acceleration and jerk
along each axis; here their magnitudes are limited.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from uavfl.core.arrays import Vector
from uavfl.core.errors import RunError
from uavfl.formats.replay.reading import Target

NAV_ACC_RAD = 2.0
MPC_XY_CRUISE = 5.0
MPC_XY_VEL_MAX = 12.0
MPC_ACC_HOR = 3.0
MPC_JERK_AUTO = 4.0
MPC_XY_TRAJ_P = 0.5
LEAST_L1_M = 5.0

TICK_S = 0.05
PATIENCE_S = 600.0
SETTLING_S = 10.0  # By then a holding aircraft stands still, and the rest of the hold needs no steps.


class _Leg(NamedTuple):
    """`onward` is the next leg, or 0 if the aircraft is to stop."""

    start: complex
    end: complex
    onward: complex
    radius_m: float
    cruise_mps: float


class _Aircraft:
    def __init__(self, place: complex) -> None:
        self.times_s, self.places = [0.0], [place]
        self.velocity = self.acceleration = 0j
        self._straight_mps = 0.0  # The speed last aimed for before a turn, which is not exceeded in it.

    def reach(self, leg: _Leg) -> None:
        """Fly until the waypoint is within its acceptance radius."""
        deadline_s = self.times_s[-1] + abs(leg.end - self.places[-1]) / leg.cruise_mps + PATIENCE_S
        while abs(leg.end - self.places[-1]) > leg.radius_m:
            if self.times_s[-1] > deadline_s:
                raise RunError(
                    "In the replay, PX4 swings about a leg and never ends it. Don't fly this mission."
                )
            self.steer(leg)

    def steer(self, leg: _Leg) -> None:
        """Fly for one tick, or at once through a stretch in which nothing changes."""
        shortfall = self._wanted_velocity(leg) - self.velocity
        steady_m = abs(leg.end - self.places[-1]) - leg.radius_m - _braking_distance_m(leg.cruise_mps)
        is_cruising = (
            abs(shortfall) + abs(self.acceleration) + abs(abs(self.velocity) - leg.cruise_mps) < 1e-3
        )
        if is_cruising and steady_m > 1 and not self._is_turning(leg):
            self.coast(steady_m / leg.cruise_mps)
            return
        # The most acceleration that can still be taken off by the time that the speed is right.
        ramp = MPC_JERK_AUTO * TICK_S
        most = math.sqrt(ramp**2 / 4 + 2 * MPC_JERK_AUTO * abs(shortfall)) - ramp / 2
        size = min(MPC_ACC_HOR, most, abs(shortfall) / TICK_S)
        change = cmath.rect(size, cmath.phase(shortfall)) - self.acceleration
        self.acceleration += change * ramp / max(abs(change), ramp)
        self.velocity += self.acceleration * TICK_S
        self.coast(TICK_S)

    def coast(self, seconds: float) -> None:
        self.times_s.append(self.times_s[-1] + seconds)
        self.places.append(self.places[-1] + self.velocity * seconds)

    def _wanted_velocity(self, leg: _Leg) -> complex:
        here = self.places[-1]
        way = leg.end - here
        speed_mps = min(leg.cruise_mps, _braking_speed_mps(abs(way), _passing_speed_mps(way, leg)))
        if self._is_turning(leg):
            return cmath.rect(min(speed_mps, self._straight_mps), cmath.phase(_point_ahead(here, leg) - here))
        self._straight_mps = speed_mps
        return cmath.rect(speed_mps, cmath.phase(way))

    def _is_turning(self, leg: _Leg) -> bool:
        way = leg.end - self.places[-1]
        is_under_way = abs(self.velocity) > 0.2 and abs(way) > leg.radius_m
        return is_under_way and math.cos(cmath.phase(self.velocity / way)) < 0.98


def fly_px4(targets: list[Target]) -> tuple[Vector, Vector]:
    """Return times and places. A hold is counted from the moment of coming within the acceptance radius."""
    start, cruise_mps = targets[0].place, MPC_XY_CRUISE
    aircraft = _Aircraft(start)
    for (end, hold_s, speeds_mps, radius_m), following in zip(
        targets, [*targets[1:], targets[-1]], strict=True
    ):
        *_, cruise_mps = cruise_mps, *(min(speed, MPC_XY_VEL_MAX) for speed in speeds_mps if speed > 0)
        leg = _Leg(start, end, 0 if hold_s else following.place - end, radius_m or NAV_ACC_RAD, cruise_mps)
        aircraft.reach(leg)
        ticks = int(min(hold_s, SETTLING_S) / TICK_S)
        for _ in range(ticks):
            aircraft.steer(leg)
        if hold_s > SETTLING_S:
            aircraft.velocity = aircraft.acceleration = 0j
        aircraft.coast(max(hold_s - ticks * TICK_S, 0))
        start = end
    return np.array(aircraft.times_s), np.array(aircraft.places)


def _point_ahead(here: complex, leg: _Leg) -> complex:
    """Return the point of the leg that L1 guidance steers for in a turn."""
    heading = cmath.rect(1, cmath.phase(leg.end - leg.start))
    offset = (here - leg.start) / heading
    if offset.real >= abs(leg.end - leg.start):
        return leg.end
    ahead_m = math.sqrt(max(max(leg.radius_m, LEAST_L1_M) ** 2 - offset.imag**2, 0))
    return leg.start + (offset.real + ahead_m) * heading


def _passing_speed_mps(way: complex, leg: _Leg) -> float:
    """Return the speed on an arc that joins the legs at the acceptance radius, if it can stop on the next."""
    if abs(leg.onward) < leg.radius_m or not way:
        return 0
    opening = abs(cmath.phase(-leg.onward / way))
    on_arc_mps = math.sqrt(MPC_XY_TRAJ_P * MPC_ACC_HOR * leg.radius_m * math.tan(opening / 2))
    return min(on_arc_mps, _braking_speed_mps(abs(leg.onward), 0))


def _braking_speed_mps(distance_m: float, final_mps: float) -> float:
    """Return the speed from which the aircraft can brake in a distance, after a delay of 2a/j."""
    lag_mps = 2 * MPC_ACC_HOR**2 / MPC_JERK_AUTO
    return max(math.sqrt(lag_mps**2 + 2 * MPC_ACC_HOR * distance_m + final_mps**2) - lag_mps, final_mps)


def _braking_distance_m(speed_mps: float) -> float:
    return speed_mps**2 / (2 * MPC_ACC_HOR) + speed_mps * 2 * MPC_ACC_HOR / MPC_JERK_AUTO
