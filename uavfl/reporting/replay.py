"""A flight as the numbers that the page's slider replays."""

import base64
import hashlib
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from uavfl.reporting.ground import data_url
from uavfl.reporting.maps import Route
from uavfl.reporting.samples import spread_indices

MAX_DEVICES, MAX_SLOTS = 300, 600
SCRIPT = resources.files(__package__).joinpath("replay.js").read_text(encoding="utf-8")
# The page's policy lets this script run, and no other.
SCRIPT_HASH = "sha256-" + base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()


class Replay(NamedTuple):
    """A drawing in metres east and south, as SVG counts downwards. A box is x, y, width and height."""

    caption: str
    colour: str
    box: list[float]
    path: list[list[float]]
    devices: list[list[float]]
    slots: list[dict[str, Any]]
    backdrop: tuple[list[float], str] | None


def replay(route: Route, caption: str, corners: np.ndarray) -> Replay:
    """Return a flight with what happens in its slots. Of very many devices or slots, some are shown."""
    plan, count = route.plan, len(route.site.ids)
    shown = spread_indices(count, MAX_DEVICES)
    sends = np.zeros((count, len(plan.zeta)), bool)
    sends[plan.devices] = plan.amplitude != 0
    sight = route.in_sight

    def slot(index: int) -> dict[str, Any]:
        facts = [f"{sends[:, index].sum():,} of {count:,} devices transmit"]
        if sight is not None:
            facts.append(f"{sight[:, index].sum():,} in sight")
        if plan.zeta.any():
            facts.append(f"|ζ| is {abs(plan.zeta[index]) / np.abs(plan.zeta).max():.0%} of its largest")
        return {
            "at": _drawn(plan.path[index + 1]),
            "text": f"Slot {index + 1:,} of {len(plan.zeta):,}: {', '.join(facts)}.",
            "sends": _digits(sends[shown, index]),
            "seen": "" if sight is None else _digits(sight[shown, index]),
        }

    surface = route.site.surface
    backdrop = (_box(np.reshape(surface.extent_m, (2, 2)).T), data_url(surface)) if surface else None
    caption += f" {surface.credit}" if surface else ""
    slots = [slot(index) for index in spread_indices(len(plan.zeta), MAX_SLOTS)]
    devices = _drawn(route.site.positions[shown])
    return Replay(caption, route.colour, _box(corners), _drawn(plan.path), devices, slots, backdrop)


def _drawn(points: np.ndarray) -> Any:
    return np.round(points * [1, -1], 1).tolist()


def _box(corners: np.ndarray) -> list[float]:
    (west, south), (east, north) = corners
    return np.round([west, -north, east - west, north - south], 1).tolist()


def _digits(flags: np.ndarray) -> str:
    return "".join("01"[flag] for flag in flags.tolist())
