"""Planners: each is a function from a `Problem` to a `Plan`, in a file of its own."""

import pkgutil
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


class Entry(NamedTuple):
    """A strategy that sends by radio. Code is named within `uavfl.strategy`, and imported only if it is used.

    Attributes:
        planner: Plans a flight; for a server that stands still, a round.
        segment: Makes a round's plan from its part of the flight's, where a flight has several updates.
        steering: The rule in `steering.py` by which it gets its beams.
        is_digital: Whether devices take turns to send bits.
        streams: Whether the server makes up for what a segment does not hear.
        takes_one_slot: Whether a round has one slot, however many it may have.
        has_cut_off: Whether devices beyond `radio.coverage-m` of the path may go unheard.
        keeps_budget: Whether the path keeps to `flight.energy-budget-j`.
        defaults: Its own defaults for `planner.*` and `server.*` settings, given the values of the others.
    """

    planner: str
    segment: str = "segments:keep_amplitudes"
    steering: str = "for_amplitudes"
    is_digital: bool = False
    streams: bool = False
    takes_one_slot: bool = False
    has_cut_off: bool = True
    keeps_budget: bool = False
    defaults: Callable[[Mapping[str, Any]], Mapping[str, Any]] = lambda _: {}

    @property
    def controls_power(self) -> bool:
        """Whether it optimises every device's amplitude."""
        return self.steering in ("with_powers", "with_path")

    @property
    def segment_rule(self) -> Any:
        """The code that `segment` names."""
        return pkgutil.resolve_name(f"uavfl.strategy.{self.segment}")


def _sparing(_: object) -> Mapping[str, Any]:
    """Leave a device without turns only where it starves the rest, so that estimates are mostly unbiased."""
    return {"planner.bias-weight": 100.0}


_COVER = "segments:cover"
ENTRIES = {
    "static": Entry("planners.static:plan_static", steering="with_powers", takes_one_slot=True),
    "static-repeat": Entry("planners.static:plan_static_repeat", steering="with_powers"),
    "static-inversion": Entry(
        "planners.inversion:plan_inversion", steering="for_inversion", takes_one_slot=True
    ),
    "static-cotaf": Entry("planners.cotaf:plan_cotaf", steering="for_inversion", takes_one_slot=True),
    "uav-circle": Entry("planners.circle:plan_circle", _COVER),
    "uav-tour": Entry("planners.tour:plan_tour", _COVER),
    "uav-sca": Entry("planners.sca:plan_sca", _COVER),
    "uav-direct": Entry("planners.direct:plan_direct", _COVER, keeps_budget=True),
    "uav-joint": Entry(
        "planners.joint:plan_joint",
        "segments:control_power",
        "with_path",
        has_cut_off=False,
        keeps_budget=True,
    ),
    "uav-segments": Entry("planners.segments:plan_segments", has_cut_off=False),
    "uav-stream": Entry(
        "planners.stream:plan_stream",
        "segments:control_power",
        "with_powers",
        streams=True,
        has_cut_off=False,
        keeps_budget=True,
        defaults=lambda given: {
            "planner.correlation": "sketch" if given["planner.sketch-size"] else "identity",
            "planner.bias-weight": 100.0,
            "server.average-rounds": min(given["flight.updates"], 120),
        },
    ),
    "static-digital": Entry("planners.digital:plan_static_digital", is_digital=True, defaults=_sparing),
    "uav-digital": Entry(
        "planners.digital:plan_uav_digital",
        "planners.digital:share_segment",
        is_digital=True,
        has_cut_off=False,
        keeps_budget=True,
        defaults=_sparing,
    ),
}
PLANNERS = {name: f"uavfl.strategy.{entry.planner}" for name, entry in ENTRIES.items()}
DIGITAL = tuple(name for name, entry in ENTRIES.items() if entry.is_digital)
ANALOGUE = tuple(name for name in ENTRIES if name not in DIGITAL)
