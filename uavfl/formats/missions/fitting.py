"""The mission that keeps a real autopilot nearest to the plan.

It slows down for every waypoint, so more of them follow the path better and the clock worse. Outlines from
fine to coarse are each timed, and the one that is expected to stray least is written.
"""

from itertools import product

import numpy as np

from uavfl.formats.missions.autopilots import Autopilot
from uavfl.formats.missions.mission import Mission
from uavfl.formats.missions.outline import Node, outline, spaced
from uavfl.formats.missions.timetable import Flight, Timetable
from uavfl.formats.missions.waypoints import Waypoint

SLOW_SHARES = (0.02, 0.1, 0.2, 0.35, 0.5, 0.7)  # Of the plan's top speed: a slower slot is spent at a stop.
TOLERANCES = (0.03, 0.06, 0.1, 0.2, 0.35, 0.7)  # Of the altitude: the distance over which gains change.
EXACT_WITHIN_M = 0.5  # The tolerance on a map where all of those come too near an obstacle.
DEEPEST_CUT = 0.25  # Of the altitude, in each pass.
CUTTING_PASSES = 4
GRACE = 0.015  # Of the time. Ending this late does less harm than cutting corners to make it up.
TRIMMING_PASSES = 3
RESERVE = 0.01  # Of the energy budget, for the error of the estimate.
# What counts as much as straying a metre from the plan.
ITEMS_A_METRE = 10
SECONDS_A_METRE = 2


def fitted_route(mission: Mission, autopilot: Autopilot) -> list[Waypoint]:
    """Return the waypoints. The first is the start."""
    top_mps = max(np.linalg.norm(np.diff(mission.path, axis=0), axis=1).max() / mission.slot_seconds, 1e-9)
    if not autopilot.speed_mps.is_broken_by(top_mps):  # Only a faster plan comes with a warning.
        mission = mission._replace(max_speed_mps=min(mission.max_speed_mps, autopilot.speed_mps.value))
    outlines = dict.fromkeys(
        tuple(outline(mission, share * top_mps, tolerance * mission.altitude_m))
        for share, tolerance in product(SLOW_SHARES, TOLERANCES)
    )
    flights = [_within_budget(list(nodes), mission, autopilot) for nodes in outlines]
    if is_clear := mission.is_clear:
        flights = [flight for flight in flights if is_clear(flight.places)] or [
            _within_budget(outline(mission, SLOW_SHARES[0] * top_mps, EXACT_WITHIN_M), mission, autopilot)
        ]
    return min(flights, key=lambda flight: _cost(flight, mission, autopilot)).waypoints


def _within_budget(nodes: list[Node], mission: Mission, autopilot: Autopilot) -> Flight:
    """Return the flight, ending early if need be: a hold takes more energy than the crawl it replaces."""
    seconds = mission.seconds
    for _ in range(TRIMMING_PASSES):
        flight = _on_time(nodes, mission, autopilot, (1 + GRACE) * seconds).flight(seconds)
        if not (excess_s := _excess_s(flight, mission)):
            break
        seconds = min(seconds, flight.times_s[-1]) - excess_s - 1
    return flight


def _on_time(nodes: list[Node], mission: Mission, autopilot: Autopilot, seconds: float) -> Timetable:
    """Return the timetable, with corners cut if the outline can't be flown in this time."""
    timetable = Timetable(nodes, autopilot, mission.max_speed_mps)
    for _ in range(CUTTING_PASSES):
        if (late_s := timetable.least_seconds - seconds) <= 0 or len(nodes) < 3:
            break
        legs = np.diff([node.place for node in nodes])
        inward = np.diff(legs / np.abs(legs))  # The way in which each waypoint shortens the route most.
        room_m = np.minimum(np.abs(legs[:-1]), np.abs(legs[1:])) / 6
        cut_m = (late_s + 0.5) * mission.max_speed_mps / (np.vdot(inward, inward).real + 1e-9)
        moves = np.pad(inward * np.minimum(room_m, min(cut_m, DEEPEST_CUT * mission.altitude_m)), 1)
        cut = spaced(
            [node._replace(place=node.place + move) for node, move in zip(nodes, moves, strict=True)]
        )
        if mission.is_clear and not mission.is_clear(np.array([node.place for node in cut])):
            break
        nodes = cut
        timetable = Timetable(nodes, autopilot, mission.max_speed_mps)
    return timetable


def _excess_s(flight: Flight, mission: Mission) -> float:
    """Return the energy beyond the budget, in seconds of hovering."""
    if mission.battery is None:
        return 0
    budget_j, power_w = mission.battery
    seconds = np.diff(flight.times_s).clip(min=1e-9)
    speeds_mps = (np.abs(np.diff(flight.places)) / seconds).clip(max=mission.max_speed_mps)
    return max(float(power_w(speeds_mps) @ seconds - (1 - RESERVE) * budget_j) / power_w(np.zeros(1))[0], 0)


def _cost(flight: Flight, mission: Mission, autopilot: Autopilot) -> tuple[bool, bool, float]:
    """Rank by the autopilot's storage, then the battery, then the miss in the slots that count most."""
    misses = np.interp(mission.slot_times_s[1:], flight.times_s, flight.places) - mission.track[1:]
    weights = mission.zeta**2 if mission.zeta.any() else None
    miss_m = np.sqrt(np.average(np.abs(misses) ** 2, weights=weights))
    items = 3 + sum(1 + (waypoint.hold_seconds > 0) for waypoint in flight.waypoints)
    cost_m = miss_m + items / ITEMS_A_METRE + abs(flight.times_s[-1] - mission.seconds) / SECONDS_A_METRE
    return items > autopilot.items.value, _excess_s(flight, mission) > 0, float(cost_m)
