"""What an uplink is given, what it does, and what it records."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from uavfl.channel.signals import unpack, weighted_sum
from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.problem import Plan


@dataclass(frozen=True)
class Signals:
    """What the devices that replied have ready to send, in the order of their numbers.

    `symbols` is r, devices by symbols, which carries `entries` real numbers a device. `weights` is υ.
    """

    devices: Vector
    symbols: Matrix
    entries: int
    weights: Vector
    sketches: Matrix | None = None

    def exact_sum(self) -> Vector:
        """Return Σ υ_m g̃_m, as an ideal link would deliver it."""
        return unpack(weighted_sum(self.symbols, self.weights), self.entries)


@dataclass(frozen=True)
class Flight:
    """The record of one round over the air. `zeta` is what was used: the plan's, unless solved again."""

    devices: Vector
    plan: Plan
    zeta: Vector
    metrics: dict[str, float]
    warnings: list[str]


class Uplink(ABC):
    """The way from the devices' updates to the server's estimate."""

    @property
    def state(self) -> Mapping[str, Any]:
        """What one round hands to the next, which a checkpoint must keep."""
        return {}

    @state.setter
    def state(self, state: Mapping[str, Any]) -> None:
        return

    def begin(self, round_number: int, entries: int) -> dict[str, int]:
        """Start a round, and return what to add to the devices' config."""
        return {}

    def idle(self) -> Flight | None:
        """Return the record of a round in which no device replied, if it costs anything."""
        return None

    @abstractmethod
    def deliver(self, signals: Signals) -> tuple[Vector, Flight | None]:
        """Return the server's estimate of Σ υ_m g̃_m, and the flight with its costs, if anything flew."""
