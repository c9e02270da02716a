"""Planners: each is a function from a `Problem` to a `Plan`, in a file of its own."""

import pkgutil
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


class Scheme(NamedTuple):
    """A way to send updates by radio. Code is named within `uavfl.strategy`, and imported only if it is used.

    Attributes:
        planner: Plans a flight; for a server that stands still, a round.
        segment: Makes a round's plan from its part of the flight's, where a flight has several updates.
        uplink: Carries a round's plan out.
        takes_one_slot: Whether a round has one slot, however many it may have.
        has_cut_off: Whether devices beyond `radio.coverage-m` of the path may go unheard.
        keeps_budget: Whether the path keeps to `flight.energy-budget-j`.
        defaults: Its own defaults for `planner.*` and `server.*` settings, given `flight.updates`.
    """

    planner: str
    segment: str = "segments:keep_amplitudes"
    uplink: str = "uplinks.analogue:AnalogueUplink"
    takes_one_slot: bool = False
    has_cut_off: bool = True
    keeps_budget: bool = False
    defaults: Callable[[int], Mapping[str, Any]] = lambda _: {}

    def load(self, part: str) -> Any:
        """Import the `segment` rule or the `uplink`."""
        return pkgutil.resolve_name(f"uavfl.strategy.{getattr(self, part)}")


def _sparing(_: int) -> Mapping[str, Any]:
    """Leave a device without turns only where it starves the rest, so that estimates are mostly unbiased."""
    return {"planner.bias-weight": 100.0}


_COVER = "segments:cover"
_DIGITAL = "uplinks.digital:DigitalUplink"
SCHEMES = {
    "static": Scheme("planners.static:plan_static", takes_one_slot=True),
    "static-repeat": Scheme("planners.static:plan_static_repeat"),
    "static-inversion": Scheme("planners.inversion:plan_inversion", takes_one_slot=True),
    "uav-circle": Scheme("planners.circle:plan_circle", _COVER),
    "uav-tour": Scheme("planners.tour:plan_tour", _COVER),
    "uav-sca": Scheme("planners.sca:plan_sca", _COVER),
    "uav-direct": Scheme("planners.direct:plan_direct", _COVER, keeps_budget=True),
    "uav-joint": Scheme(
        "planners.joint:plan_joint", "segments:control_power", has_cut_off=False, keeps_budget=True
    ),
    "uav-segments": Scheme("planners.segments:plan_segments", has_cut_off=False),
    "uav-stream": Scheme(
        "planners.stream:plan_stream",
        "segments:control_power",
        "uplinks.stream:StreamUplink",
        has_cut_off=False,
        keeps_budget=True,
        defaults=lambda updates: {
            "planner.correlation": "sketch",
            "planner.bias-weight": 100.0,
            "server.average-rounds": min(updates, 120),
        },
    ),
    "static-digital": Scheme("planners.digital:plan_static_digital", uplink=_DIGITAL, defaults=_sparing),
    "uav-digital": Scheme(
        "planners.digital:plan_uav_digital",
        "planners.digital:share_segment",
        _DIGITAL,
        has_cut_off=False,
        keeps_budget=True,
        defaults=_sparing,
    ),
}
PLANNERS = {name: f"uavfl.strategy.{scheme.planner}" for name, scheme in SCHEMES.items()}
DIGITAL = tuple(name for name, scheme in SCHEMES.items() if scheme.uplink == _DIGITAL)
ANALOGUE = tuple(name for name in SCHEMES if name not in DIGITAL)
