"""What the writer knows of each autopilot: its default limits, and the time that its corners cost."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from uavfl.core.arrays import Matrix, Vector

ACCEPTANCE_RADIUS_M = 2.0  # NAV_ACC_RAD for a PX4 multicopter, and WPNAV_RADIUS or WP_RADIUS_M.


class Limit(NamedTuple):
    """A default, and the autopilot's name for it."""

    value: float
    name: str

    def is_broken_by(self, value: float) -> bool:
        """Return whether a value is above it by more than rounding."""
        return value > 1.001 * self.value


class Delays(NamedTuple):
    """For each leg and top speed: the time lost at its start and its end, and the length that those need."""

    start_s: Matrix
    end_s: Matrix
    needed_m: Matrix


class Autopilot(ABC):
    """A multicopter's firmware, with its default parameters.

    Attributes:
        firmware_type: Its MAV_AUTOPILOT.
        has_home_item: Whether item 0 of a list is the home position, and not flown.
        free_yaw: The yaw that leaves the heading to it, with None for NaN.
    """

    name: str
    firmware_type: int
    has_home_item: bool
    free_yaw: float | None
    speed_mps: Limit
    acceleration_mps2: Limit
    items: Limit
    jerk_mps3: float

    @abstractmethod
    def delays(self, lengths_m: Vector, turns: Vector, speeds_mps: Vector) -> Delays:
        """Return what the legs lose against steady flight, legs by speeds.

        `turns` is the change of heading at each waypoint, both ends included, and NaN at a stop.
        """

    def radii_m(self, lengths_m: Vector, turns: Vector) -> Vector:
        """Return the acceptance radius to write for each waypoint, or 0 for the default."""
        return np.zeros(len(turns))

    def ramp_s(self, change_mps: Matrix) -> Matrix:
        """Return how long a change of speed takes."""
        acceleration, jerk = self.acceleration_mps2.value, self.jerk_mps3
        gentle = change_mps < acceleration**2 / jerk
        return np.where(
            gentle, 2 * np.sqrt(change_mps / jerk), change_mps / acceleration + acceleration / jerk
        )


class PX4(Autopilot):
    """It brakes along a cautious curve, to a speed at which the corner fits within the acceptance radius."""

    name, firmware_type, has_home_item = "PX4", 12, False
    free_yaw = None
    speed_mps = Limit(12, "MPC_XY_VEL_MAX")
    acceleration_mps2 = Limit(3, "MPC_ACC_HOR")
    items = Limit(500, "CONFIG_NUM_MISSION_ITMES_SUPPORTED")  # PX4's own spelling.
    jerk_mps3 = 4
    corner_share = 0.5  # MPC_XY_TRAJ_P.
    heading_error = np.radians(12)
    widest_miss_m = 15  # About how far from a corner it may pass.
    shortcut_share = 0.8  # Of the radius, saved in a hairpin. Fitted to its rules, flown step by step.

    def radii_m(self, lengths_m: Vector, turns: Vector) -> Vector:
        """Widen the corners, since with the default radius each would be almost a stop."""
        halves = np.nan_to_num(turns / 2)
        # The aircraft measures the turn from where it is, which may be beside the leg.
        widened = np.where(np.isnan(turns), 0, np.minimum(halves + self.heading_error / 2, np.pi / 2))
        at_full_speed_m = self.speed_mps.value**2 * np.tan(widened) / self._corner_mps2
        near_m = self.widest_miss_m / np.sin(halves).clip(min=1e-9)
        room_m = 0.4 * np.minimum(np.append(0, lengths_m), np.append(lengths_m, 0))
        radii_m = np.min([at_full_speed_m, near_m, room_m], axis=0)
        # In a turn it steers for a point of the new leg as far off as that leg's radius, or 5 m. Were the leg
        # itself farther, it would fly straight across it, and swing to and fro.
        aside = np.sin(np.minimum(2 * halves, np.pi / 2)).clip(min=1e-9)
        for node in reversed(range(len(lengths_m))):
            radii_m[node] = min(radii_m[node], max(radii_m[node + 1], 5) / aside[node])
        return np.where(radii_m > ACCEPTANCE_RADIUS_M, radii_m.round(1), 0)

    def delays(self, lengths_m: Vector, turns: Vector, speeds_mps: Vector) -> Delays:
        acceleration = self.acceleration_mps2.value
        lag_s = 2 * acceleration / self.jerk_mps3

        def allowed_mps(distance_m: Matrix, final_mps: Matrix | float) -> Matrix:
            squared = (acceleration * lag_s) ** 2 + 2 * acceleration * distance_m + final_mps**2
            return np.maximum(np.sqrt(squared) - acceleration * lag_s, final_mps)

        # Waypoints by speeds.
        top, stops, halves = speeds_mps[None], np.isnan(turns)[:, None], np.nan_to_num(turns / 2)[:, None]
        radii_m = self.radii_m(lengths_m, turns).clip(min=ACCEPTANCE_RADIUS_M)[:, None]
        on_arc = np.sqrt(self._corner_mps2 * radii_m / np.tan(halves).clip(min=1e-9))
        corner = np.where(stops, 0, np.minimum(on_arc, allowed_mps(np.append(lengths_m, 0)[:, None], 0)))
        least = np.minimum(allowed_mps(radii_m, corner), top)
        # Along the curve, dt = dv / a + lag · dv / v.
        braking_s = (top - least) / acceleration + lag_s * np.log(top / least)
        braking_m = (top**2 - least**2) / (2 * acceleration) + lag_s * (top - least)
        last_m = np.maximum(lag_s * corner, radii_m)
        saved_m = self.shortcut_share * radii_m * np.sin(halves) ** 3
        end_s = braking_s + np.where(stops, 0, last_m) / least - (braking_m + last_m + saved_m) / top
        leaving = np.where(stops, 0, least)
        ramp_s = self.ramp_s(top - leaving)
        start_s = ramp_s * (top - leaving) / (2 * top)
        needed_m = (ramp_s * (top + leaving) / 2)[:-1] + (braking_m + last_m * (least < top))[1:]
        return Delays(start_s[:-1], end_s[1:], needed_m)

    @property
    def _corner_mps2(self) -> float:
        return self.corner_share * self.acceleration_mps2.value


class ArduCopter(Autopilot):
    """Each leg runs from rest to rest, and overlaps the next as far as the acceptance radius allows."""

    name, firmware_type, has_home_item = "ArduCopter", 3, True
    free_yaw = 0  # It ignores the yaw, and Mission Planner refuses a line with "nan".
    # The parameter's default does not cap a speed set in a mission.
    speed_mps = Limit(20, "the range of WPNAV_SPEED (WP_SPD from version 4.7)")
    acceleration_mps2 = Limit(2.5, "WPNAV_ACCEL (WP_ACC from version 4.7)")
    items = Limit(650, "BRD_SD_MISSION")
    jerk_mps3 = 1

    def delays(self, lengths_m: Vector, turns: Vector, speeds_mps: Vector) -> Delays:
        ramp_s = self.ramp_s(speeds_mps)
        longest_s = np.interp(lengths_m, speeds_mps * ramp_s, ramp_s)
        # Halfway through an overlap τ, each leg is j(τ/2)³/6 from the waypoint.
        cutting_s = np.cbrt(24 * ACCEPTANCE_RADIUS_M / self.jerk_mps3 / np.sin(turns / 2).clip(min=1e-9))
        cutting_s[1:-1] = np.minimum(cutting_s[1:-1], np.minimum(longest_s[:-1], longest_s[1:]))
        lost_s = (ramp_s - np.minimum(np.nan_to_num(cutting_s)[:, None], ramp_s)) / 2
        return Delays(lost_s[:-1], lost_s[1:], np.tile(speeds_mps * ramp_s, (len(lengths_m), 1)))


AUTOPILOTS = {"px4": PX4(), "ardupilot": ArduCopter()}
