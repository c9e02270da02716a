"""The decoder of `uav-stream`: what a segment does not hear is made up from what the last flight heard."""

from typing import Any

import numpy as np

from uavfl.channel.air import Received
from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.scheme import Scheme, Server, decode

KEPT = ".stream"  # In the server's memory.
MOST_KEPT = 20
NUMBERS_A_SUM = 8  # Of the sketch, for each sum whose coefficient is fitted to it.


def fit(known: Matrix, wanted: Vector) -> Vector:
    """Return the least-squares coefficients of the rows, shrunk by the share that chance would explain."""
    coefficients, _, rank, _ = np.linalg.lstsq(known.T, wanted, rcond=1e-6)
    explained = float(np.sum((coefficients @ known) ** 2))
    by_chance = (wanted @ wanted - explained) * rank / (len(wanted) - rank) if rank < len(wanted) else np.inf
    return coefficients * (1 - by_chance / explained if explained > by_chance else 0)


def streaming(scheme: Scheme, updates: int, sketch_size: int) -> Scheme:
    """Return a scheme's decoder for a flight of several updates."""
    return (Sketched if sketch_size else Unsketched)(scheme=scheme, updates=updates)


class Sketched(Scheme):
    """Keeps the sum that each stretch of the flight last heard, and adds the mix that the sketches call for.

    The sketch is linear, so the server has that of the sum which it failed to hear, and can make those of
    the sums that it keeps. Updates mostly differ in a few directions, which those sums span.
    """

    scheme: Scheme
    updates: int

    def decode(self, received: Received, server: Server) -> Vector:
        kept: Any = server.memory.pop(KEPT, None)
        if received.plan and received.sketch and received.gains is not None and received.sketches is not None:
            size, heard = received.sketches.shape[1], received.estimate
            if kept is None or kept.shape[1] != len(heard):
                count = min(self.updates, MOST_KEPT, max(size // NUMBERS_A_SUM, 1))
                kept = np.zeros((count, len(heard)), np.float32)
            unheard = (received.weights - received.gains @ received.plan.zeta) @ received.sketches
            known = received.sketch(kept)
            received = received.corrected(fit(known.astype(float), unheard).astype(np.float32) @ kept)
            # Where a stretch has several segments, they add up.
            stretch, within = divmod((server.round - 1) % self.updates * len(kept), self.updates)
            kept[stretch] = heard if within < len(kept) else kept[stretch] + heard
        update = decode(self.scheme, received, server)
        server.memory.update({} if kept is None else {KEPT: kept})
        return update


class Unsketched(Scheme):
    """Adds the mean of the last flight's updates, less the one that this stretch gave then, as SAGA does.

    A stretch leans towards the same villages in every flight, and the difference takes that lean out. Over a
    whole flight, what is added comes to about nothing.
    """

    scheme: Scheme
    updates: int

    def decode(self, received: Received, server: Server) -> Vector:
        kept: Any = server.memory.pop(KEPT, None)
        update, count = decode(self.scheme, received, server), min(self.updates, MOST_KEPT)
        if kept is None or kept.shape[1] != len(update):
            kept = np.zeros((count, len(update)), np.float32)
        server.memory[KEPT] = kept
        if received.plan is None or not received.plan.amplitude.any():
            return update
        stretches = np.arange(self.updates) * count // self.updates
        stretch, sizes = stretches[(server.round - 1) % self.updates], np.bincount(stretches)
        change, mean = update - kept[stretch], (sizes / self.updates).astype(np.float32) @ kept
        if np.array_equal(update, received.mean):  # The air scores the estimate, and not what is decoded.
            received.corrected(mean - kept[stretch])
        kept[stretch] += change / sizes[stretch]
        return mean + change
