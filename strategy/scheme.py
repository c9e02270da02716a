"""A scheme: what a device sends, how the round is planned, and what the server makes of what it receives."""

from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, ClassVar, dataclass_transform

from uavfl.channel.air import Received
from uavfl.channel.plan import Plan
from uavfl.client.encoding import Device, View, calling
from uavfl.core.arrays import Vector
from uavfl.core.errors import InputError, RunError
from uavfl.core.fields import fields_of
from uavfl.core.randomness import global_seed
from uavfl.strategy.problem import Problem


@dataclass(frozen=True)
class Server(View):
    """What the server knows. `entries` is the length of an update."""

    entries: int


@dataclass_transform(kw_only_default=True)
class Scheme:
    """The plain scheme, in which devices send their whole updates. A subclass overrides what it needs.

    An annotated field, such as `share: float = 0.25`, is the setting `scheme.share`. What must last from one
    round to the next goes in `device.memory` or `server.memory`, as one object serves many devices.

    A defence sets `trusts_reports` to False. All devices then get equal shares and the median of the
    reported deviations. Their means are left out, no sketches are sent, and ρ is taken as I.
    """

    trusts_reports: ClassVar[bool] = True

    def __init__(self, **fields: Any) -> None:
        if strangers := fields.keys() - fields_of(type(self)).keys():
            raise InputError(f"{type(self).__name__} has no annotated field {min(strangers)!r}.")
        vars(self).update(fields)

    def encode(self, update: Vector, device: Device) -> Vector:
        """Return the real vector that a device sends for its update. All devices' must be of one length."""
        return update

    def plan(self, problem: Problem) -> Plan:
        """Return the round's path, amplitudes and ζ. By default the strategy's planner chooses them."""
        if problem.default_planner is None:
            raise RunError("Scheme.plan needs the Problem that it was given, or a dataclasses.replace of it.")
        return problem.default_planner(replace(problem, default_planner=None))

    def decode(self, received: Received, server: Server) -> Vector:
        """Return the update that the server's optimiser applies."""
        return received.mean


def overrides(scheme: Scheme, method: str) -> bool:
    """Return whether a scheme has a method of its own."""
    return getattr(type(scheme), method) is not getattr(Scheme, method)


def misspelt_methods(scheme: Scheme) -> list[str]:
    """Return a warning for each method that is left as it was, though one of a like name was written."""
    own = [name for name in dir(type(scheme)) if name not in dir(Scheme) and name[0] != "_"]
    own = [name for name in own if callable(getattr(type(scheme), name))]
    return [
        f"{type(scheme).__name__} has the method {name}, but uavfl calls {method}. Is it misspelt?"
        for name in own
        for method in get_close_matches(name, ("encode", "plan", "decode"), n=1, cutoff=0.7)
        if not overrides(scheme, method)
    ]


def decode(scheme: Scheme, received: Received, server: Server) -> Vector:
    """Return what a scheme decodes, with the global generators seeded, or raise `RunError` with its fault."""
    if type(scheme) is Scheme:
        return received.mean
    with global_seed(server.global_seed):
        return calling(scheme.decode, received, server, "the server", server.entries)
