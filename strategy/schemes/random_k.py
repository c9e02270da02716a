"""Random sparsification with error feedback (Stich, Cordonnier and Jaggi, 2018; arXiv:1809.07599).

All devices draw the same set S of k entries. Device m sends x_m = (g_m + e_m)[S], and keeps the rest as its
next e_m. The server receives Σ b_m x_m + noise, and applies that to S. So every entry arrives, though late.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from uavfl.core.arrays import Vector
from uavfl.strategy.scheme import Device, Received, Scheme, Server


class RandomK(Scheme):
    """`share` is k over the length of an update."""

    share: Annotated[float, Field(gt=0, le=1)] = 0.25

    def encode(self, update: Vector, device: Device) -> Vector:
        total = update + device.memory.get("residual", 0)
        chosen = self._chosen(len(update), device.shared_rng)
        sent, total[chosen] = total[chosen], 0
        device.memory["residual"] = total
        return sent

    def decode(self, received: Received, server: Server) -> Vector:
        update = np.zeros(server.entries)
        update[self._chosen(server.entries, server.shared_rng)] = received.mean
        return update

    def _chosen(self, entries: int, rng: np.random.Generator) -> Vector:
        return rng.choice(entries, max(round(self.share * entries), 1), replace=False, shuffle=False)
