"""The speeds and holds with which an autopilot flies an outline as nearly on time as it can."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from uavfl.core.arrays import Vector
from uavfl.formats.missions.autopilots import Autopilot
from uavfl.formats.missions.outline import Node
from uavfl.formats.missions.waypoints import Waypoint

SLOWEST_MPS = 0.2  # ArduCopter ignores a slower command.
SPEEDS = 150
RAMP = np.linspace(0, 1, 5)


class Flight(NamedTuple):
    """Waypoints, and where the aircraft is expected to be at rising times."""

    waypoints: list[Waypoint]
    times_s: Vector
    places: Vector


class Timetable:
    """How long an outline's legs take at each speed.

    A *run* leads from one stop to the next at one speed, since ArduCopter is slow to change speed in passing.
    Holds are whole seconds, since it stores no fractions.
    """

    def __init__(self, nodes: list[Node], autopilot: Autopilot, max_speed_mps: float) -> None:
        self._nodes, self._places = nodes, np.array([node.place for node in nodes])
        self._stops = np.flatnonzero([node.is_stop for node in nodes])
        legs = np.diff(self._places)
        turns = np.pad(np.abs(np.angle(legs[1:] / legs[:-1])), 1)[: len(nodes)]
        turns[self._stops] = np.nan
        self._speeds_mps = np.geomspace(SLOWEST_MPS, max(max_speed_mps, SLOWEST_MPS), SPEEDS)
        self._radii_m = autopilot.radii_m(np.abs(legs), turns)
        delays = autopilot.delays(np.abs(legs), turns, self._speeds_mps)
        # A short leg never reaches the speed commanded.
        fastest = (delays.needed_m[:, 1:] <= np.abs(legs)[:, None]).cumprod(axis=1).sum(axis=1)
        reached = np.minimum(np.arange(SPEEDS), fastest[:, None])
        self._start_s, self._end_s = (np.take_along_axis(lost, reached, 1) for lost in delays[:2])
        self._top_mps = self._speeds_mps[reached]
        self._leg_s = np.abs(legs)[:, None] / self._top_mps + self._start_s + self._end_s
        self._run_s = np.minimum.accumulate(np.add.reduceat(self._leg_s, self._stops[:-1]), axis=1)
        self._least_holds_s = np.ceil([nodes[stop].pause_s - 1e-9 for stop in self._stops]).clip(min=0)
        self._least_holds_s[1:-1] = self._least_holds_s[1:-1].clip(min=1)  # With none, it would not stop.

    @property
    def least_seconds(self) -> float:
        """How long the outline takes at full speed, with the shortest holds."""
        return float(self._run_s[:, -1].sum() + self._least_holds_s.sum())

    def flight(self, seconds: float) -> Flight:
        """Return the flight that ends after this long, or as soon after as it can."""
        arrivals_s, departures_s = self._wanted_times_s(seconds)
        waypoints = [
            Waypoint(np.array([place.real, place.imag]), 0, radius_m=radius_m)
            for place, radius_m in zip(self._places, self._radii_m.tolist(), strict=True)
        ]
        times_s, places = [0.0], [self._places[0]]
        for run, stop in enumerate(self._stops):
            hold_s = max(math.floor(departures_s[run] - times_s[-1] + 1e-6), self._least_holds_s[run])
            waypoints[stop].hold_seconds = float(hold_s)
            times_s.append(times_s[-1] + hold_s)
            places.append(self._places[stop])
            if stop == self._stops[-1]:
                break
            speed_mps = np.interp(times_s[-1] - arrivals_s[run + 1], -self._run_s[run], self._speeds_mps)
            for leg in range(stop, self._stops[run + 1]):
                waypoints[leg + 1].speed_mps = math.floor(100 * speed_mps + 1e-6) / 100
                leg_times_s, leg_places = self._along(leg, waypoints[leg + 1].speed_mps)
                times_s.extend(times_s[-1] + leg_times_s)
                places.extend(leg_places)
        return Flight(waypoints, np.array(times_s), np.array(places))

    def _wanted_times_s(self, seconds: float) -> tuple[Vector, Vector]:
        """Return the arrivals and departures nearest to the plan's that leave time for each hold and run."""
        planned_s = np.ravel([self._nodes[stop][2:4] for stop in self._stops])
        least_s = np.insert(self._least_holds_s, np.arange(1, len(self._stops)), self._run_s[:, -1])
        earliest_s = np.append(0, least_s.cumsum())
        spare_s = max(seconds - earliest_s[-1], 0)
        waits_s = isotonic_regression(planned_s - earliest_s).x.clip(0, spare_s)
        waits_s[-1] = spare_s
        return (earliest_s + waits_s)[::2], (earliest_s + waits_s)[1::2]

    def _along(self, leg: int, speed_mps: float) -> tuple[Vector, Vector]:
        """Return times and places along a leg, with each delay spent in an even ramp from rest."""
        tables = self._top_mps, self._start_s, self._end_s
        top_mps, start_s, end_s = (np.interp(speed_mps, self._speeds_mps, table[leg]) for table in tables)
        way = self._places[leg + 1] - self._places[leg]
        seconds = abs(way) / top_mps + start_s + end_s
        start_s, end_s = max(start_s + min(end_s, 0), 0), max(end_s, 0)
        velocity = way / abs(way) * top_mps
        times_s = np.concatenate([2 * start_s * RAMP, seconds - 2 * end_s * RAMP[::-1]])
        moved = np.concatenate([velocity * start_s * RAMP**2, way - velocity * end_s * RAMP[::-1] ** 2])
        return np.maximum.accumulate(times_s), self._places[leg] + moved
