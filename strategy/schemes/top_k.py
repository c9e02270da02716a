"""Top-k with error feedback and sparse recovery (Amiri and Gündüz, 2020; arXiv:1901.00844).

Device m keeps the k largest entries s_m of g_m + e_m, and the rest is its next e_m. It sends P s_m, with
a projection P that all share. The server receives P Σ b_m s_m + noise, and recovers the sparse sum by
approximate message passing (AMP). The paper's P is Gaussian. This one is random signs, a cosine transform
and a random choice of rows, which needs no matrix in memory. Its rows are orthogonal, so the AMP is too.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveInt
from scipy import fft

from uavfl.core.arrays import Vector
from uavfl.strategy.scheme import Device, Received, Scheme, Server


class TopK(Scheme):
    """`keep` is k, and `share` is the length of the signal, each over the length of an update."""

    keep: Annotated[float, Field(gt=0, le=1)] = 0.05
    share: Annotated[float, Field(gt=0, le=1)] = 0.25
    iterations: PositiveInt = 20

    def encode(self, update: Vector, device: Device) -> Vector:
        total, count = update + device.memory.get("residual", 0), math.ceil(self.keep * len(update))
        largest, sparse = np.argpartition(np.abs(total), -count)[-count:], np.zeros_like(total)
        sparse[largest], total[largest] = total[largest], 0
        device.memory["residual"] = total
        return Projection(len(update), self.share, device.shared_rng).apply(sparse)

    def decode(self, received: Received, server: Server) -> Vector:
        projection = Projection(server.entries, self.share, server.shared_rng)
        share, guess = len(received.mean) / server.entries, np.zeros(server.entries)
        # In standard deviations. It is near the threshold that recovers the most from this share of rows.
        threshold = math.sqrt(-math.log(share))
        for _ in range(self.iterations):
            residual = received.mean - projection.apply(guess)
            noisy, spread = (
                guess + projection.transposed(residual),
                np.sqrt(np.mean(residual**2) * (1 - share)),
            )
            sparse = np.sign(noisy) * (np.abs(noisy) - threshold * spread).clip(min=0)
            # Without the part that follows its input, the next guess has an error that is like new noise.
            slope = np.count_nonzero(sparse) / (server.entries + 1)
            guess = (sparse - slope * noisy) / (1 - slope)
        # The two agree if recovery succeeds. If not, `sparse` is shrunk, whereas this is right on average.
        return noisy


class Projection:
    """P, with orthogonal rows, and columns of about unit length."""

    def __init__(self, entries: int, share: float, rng: np.random.Generator) -> None:
        self._signs = 2 * rng.integers(2, size=entries, dtype=np.int8) - 1
        self._rows = rng.choice(entries, math.ceil(share * entries), replace=False, shuffle=False)
        self._scale = math.sqrt(entries / len(self._rows))

    def apply(self, vector: Vector) -> Vector:
        return self._scale * fft.dct(self._signs * vector, norm="ortho")[self._rows]

    def transposed(self, measured: Vector) -> Vector:
        spectrum = np.zeros(len(self._signs))
        spectrum[self._rows] = self._scale * measured
        return self._signs * fft.idct(spectrum, norm="ortho")
