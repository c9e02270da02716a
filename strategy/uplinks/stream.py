"""The uplink of `uav-stream`: what a segment does not hear is made up from what the last flight heard."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uavfl.channel.signals import pack, weighted_sum
from uavfl.channel.sketch import count_sketches
from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.problem import Plan, Problem
from uavfl.strategy.uplinks.analogue import AnalogueUplink, fly
from uavfl.strategy.uplinks.base import Signals
from uavfl.strategy.uplinks.radio import Sent, Truth

MOST_KEPT = 20
NUMBERS_A_SUM = 8  # Of the sketch, for each sum whose coefficient is fitted to it.


def fit(known: Matrix, wanted: Vector) -> Vector:
    """Return the least-squares coefficients of the rows, shrunk by the share that chance would explain."""
    coefficients, _, rank, _ = np.linalg.lstsq(known.T, wanted, rcond=1e-6)
    explained = float(np.sum((coefficients @ known) ** 2))
    by_chance = (wanted @ wanted - explained) * rank / (len(wanted) - rank) if rank < len(wanted) else np.inf
    return coefficients * (1 - by_chance / explained if explained > by_chance else 0)


class StreamUplink(AnalogueUplink):
    """Keeps the sum that each stretch of the flight last heard, and adds the mix that the sketches call for.

    The sketch is linear, so the server has that of the sum which it failed to hear, and can make those of
    the sums that it keeps. Updates mostly differ in a few directions, which those sums span.
    """

    _heard: Matrix | None = None

    @property
    def state(self) -> Mapping[str, Any]:
        return {**self._pilot.state, "heard": self._heard}

    @state.setter
    def state(self, state: Mapping[str, Any]) -> None:
        self._pilot.state, self._heard = state, state.get("heard")

    @property
    def wants_sketches(self) -> bool:
        return True

    def send(self, problem: Problem, plan: Plan, signals: Signals, truth: Truth) -> Sent:
        sent = super().send(problem, plan, signals, truth)
        if self.flight.updates == 1 or signals.sketches is None:
            return sent
        gains, flown = fly(problem, plan, self.site, signals.devices, self.seed, self._round)
        # The server measures the size of each gain, but not its phase error.
        measured = np.copysign(np.abs(gains), flown.amplitude) * problem.link.coherence
        unheard = (signals.weights - measured @ flown.zeta) @ signals.sketches
        correction = self._recalled(unheard, signals.entries)
        self._keep(sent.estimate)

        miss = signals.weights - gains @ flown.zeta
        left = weighted_sum(signals.symbols, miss.real) - pack(correction)
        if np.iscomplexobj(miss):
            left += 1j * weighted_sum(signals.symbols, miss.imag)
        bias = float(np.vdot(left, left).real) / signals.entries
        return sent._replace(estimate=sent.estimate + correction, bias=bias)

    def _recalled(self, sketch: Vector, entries: int) -> Vector:
        """Return the mix of the kept sums whose sketch comes nearest to this one."""
        if self._heard is None:
            return np.zeros(entries, np.float32)
        sketches = count_sketches(self._heard, self.planning.sketch_size, self._sketch_seed)
        return fit(sketches.astype(float), sketch).astype(np.float32) @ self._heard

    def _keep(self, estimate: Vector) -> None:
        """Put a sum in its stretch's place. Where a stretch has several segments, they add up."""
        updates = self.flight.updates
        count = min(updates, MOST_KEPT, max(self.planning.sketch_size // NUMBERS_A_SUM, 1))
        if self._heard is None:
            self._heard = np.zeros((count, len(estimate)), np.float32)
        stretch, within = divmod((self._round - 1) % updates * count, updates)
        self._heard[stretch] = estimate if within < count else self._heard[stretch] + estimate
