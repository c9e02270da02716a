"""`error-free`: the sum arrives exactly, and costs nothing."""

from uavfl.core.arrays import Vector
from uavfl.strategy.uplinks.base import Signals, Uplink


class IdealUplink(Uplink):
    """No channel at all."""

    def deliver(self, signals: Signals) -> tuple[Vector, None]:
        return signals.exact_sum(), None
