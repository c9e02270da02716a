"""A flight reduced to stops, and the corners between them. Places are complex: east + j · north."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from uavfl.core.arrays import Vector
from uavfl.formats.missions.autopilots import ACCEPTANCE_RADIUS_M
from uavfl.formats.missions.mission import Mission

SHORTEST_LEG_M = 2 * ACCEPTANCE_RADIUS_M
LONGEST_LEG_M = 890  # Some versions of PX4 reject a leg longer than MIS_DIST_WPS, 900 m.


class Node(NamedTuple):
    """A waypoint to be. At a stop the plan arrives and leaves at these times, and pauses for `pause_s`."""

    place: complex
    is_stop: bool = False
    arrival_s: float = math.inf
    departure_s: float = -math.inf
    pause_s: float = 0


def outline(mission: Mission, slow_mps: float, tolerance_m: float) -> list[Node]:
    """Return a stop wherever the plan lingers below this speed, and corners that keep this near its path."""
    times_s, track, pauses_s = mission.timeline()
    stays = _stays(track, np.abs(np.diff(track)) < slow_mps * np.diff(times_s), 2 * tolerance_m)
    places = [track[0], *(track[first : last + 1].mean() for first, last in stays[1:-1]), track[-1]]
    stops = [
        Node(place, True, times_s[first], times_s[last], pauses_s[first:last].sum())
        for place, (first, last) in zip(places, stays, strict=True)
    ]
    nodes = stops[:1]
    for stop, ((_, left), (reached, _)) in zip(stops[1:], pairwise(stays), strict=True):
        between = np.array([nodes[-1].place, *track[left + 1 : reached], stop.place])
        nodes += [*map(Node, _corners(between, tolerance_m)), stop]
    return spaced(nodes)


def spaced(nodes: list[Node]) -> list[Node]:
    """Return the nodes with those that are too close merged, and long legs divided. The ends stay put."""
    kept = nodes[:1]
    for node in nodes[1:]:
        if abs(node.place - kept[-1].place) >= SHORTEST_LEG_M:
            kept.append(node)
        else:
            kept[-1] = _merged(kept[-1], node)
    last = kept.pop()._replace(place=nodes[-1].place)
    while kept and abs(last.place - kept[-1].place) < SHORTEST_LEG_M:
        last = _merged(last, kept.pop())
    divided = []
    for node, following in pairwise([*kept, last]):
        parts = math.ceil(abs(following.place - node.place) / LONGEST_LEG_M)
        divided += [node, *map(Node, np.linspace(node.place, following.place, parts + 1)[1:-1])]
    return [*divided, last]


def _merged(node: Node, other: Node) -> Node:
    times_s = min(node.arrival_s, other.arrival_s), max(node.departure_s, other.departure_s)
    return Node(node.place, node.is_stop or other.is_stop, *times_s, node.pause_s + other.pause_s)


def _stays(track: Vector, is_slow: Vector, width_m: float) -> list[tuple[int, int]]:
    """Return the first and last point of each stay, from the start's to the end's. A crawl makes several."""
    stays = [(0, 0)]
    for step in np.flatnonzero(is_slow).tolist():
        first, last = stays[-1]
        if last != step:
            stays.append((step, step + 1))
        elif abs(track[step + 1] - track[first]) <= width_m or track[step + 1] == track[step]:
            stays[-1] = first, step + 1
        else:
            stays.append((step + 1, step + 1))
    end = len(track) - 1
    return stays if len(stays) > 1 and stays[-1][1] == end else [*stays, (end, end)]


def _corners(points: Vector, tolerance_m: float) -> Vector:
    """Return the points between the ends that Douglas and Peucker's method keeps."""
    kept, spans = [], [(0, len(points) - 1)]
    while spans:
        first, last = spans.pop()
        offsets, chord = points[first:last] - points[first], points[last] - points[first]
        along = (offsets / chord).real.clip(0, 1) if abs(chord) > 1e-9 else 0
        misses_m = np.abs(offsets - along * chord)
        if misses_m.max() > tolerance_m:
            kept.append(corner := first + int(misses_m.argmax()))
            spans += [(first, corner), (corner, last)]
    return points[sorted(kept)]
