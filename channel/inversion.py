"""Truncated channel inversion (Zhu, Wang and Huang, 2020): devices invert the gain that occurs."""

from dataclasses import dataclass

import numpy as np

from uavfl.channel.aggregation import UpdateStats
from uavfl.core.arrays import Matrix, Vector


def inverting_amplitudes(weights: Vector, magnitudes: Matrix, threshold: Matrix, budget: float) -> Matrix:
    """Return A for one slot's gains in each column. A device whose gain is below its threshold is silent.

    The rest arrive in proportion to their weights, as loudly as peak power and the `budget` on ΣA² allow.
    """
    inverse = (magnitudes >= threshold) * weights[:, None] / magnitudes
    scale_sq = np.maximum((inverse**2).max(axis=0), (inverse**2).sum(axis=0) / budget)
    return inverse / np.sqrt(np.where(scale_sq > 0, scale_sq, 1))


@dataclass(frozen=True)
class Inversion:
    """Each device's threshold, M by 1, and what it leads to in sampled rounds of one slot.

    `amplitude` and `magnitudes` are devices by rounds, and `zeta` has each round's coefficient.
    """

    threshold: Matrix
    amplitude: Matrix
    magnitudes: Matrix
    zeta: Vector

    def error_terms(self, stats: UpdateStats, noise_power_w: float, coherence: float) -> tuple[float, float]:
        """Return the mean bias and noise over the rounds, and over phase errors."""
        delivered = self.amplitude * self.magnitudes * self.zeta
        miss = stats.weights[:, None] - coherence * delivered
        scattered = (1 - coherence**2) * stats.signal_power() @ delivered**2
        bias = (miss * (stats.rho @ miss)).sum(axis=0).clip(min=0) + scattered
        return float(bias.mean()), noise_power_w / 2 * float(np.mean(self.zeta**2))
