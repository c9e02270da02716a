"""The aggregation error, and the slot coefficients that minimise it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from uavfl.core.arrays import Matrix, Vector


@dataclass(frozen=True)
class UpdateStats:
    """What the error depends on: the weights υ (M) and the correlation ρ (M × M) of the updates.

    Under phase error the exact error needs the complex Gram matrix of the packed signals in place of ρ.
    """

    weights: Vector
    correlation: Matrix

    @cached_property
    def power(self) -> float:
        """υᵀρυ, the power of one entry of the wanted sum, by which errors are normalised."""
        return max(float((self.weights @ self.correlation @ self.weights).real), 0.0)


def expected_error(gains: Matrix, zeta: Vector, stats: UpdateStats, noise_power_w: float) -> float:
    """Return the mean squared error of one entry, (υ − Kζ)ᴴ ρ (υ − Kζ) + σ² ζᵀζ / 2.

    `gains` is K, devices by slots. Noise is complex, so each real entry carries half its power.
    """
    miss = stats.weights - gains @ zeta
    misalignment = max(float((miss.conj() @ stats.correlation @ miss).real), 0.0)
    return misalignment + noise_power_w / 2 * float(zeta @ zeta)


def best_coefficients(gains: Matrix, stats: UpdateStats, noise_power_w: float | Vector) -> Vector:
    """Return the slot coefficients (ζ, one a slot) that minimise the aggregation error.

    `gains` is K, real, devices by slots. The noise power may differ by slot.
    """
    noise_std = np.sqrt(np.asarray(noise_power_w) / 2)
    scaled = gains / noise_std
    devices, slots = scaled.shape
    mixed = stats.correlation @ scaled
    if devices < slots:
        system = np.eye(devices) + mixed @ scaled.T
        return scaled.T @ _solve(system, stats.correlation @ stats.weights) / noise_std
    return _solve(np.eye(slots) + scaled.T @ mixed, mixed.T @ stats.weights) / noise_std


def coefficients_under_phase_error(
    gains: Matrix, stats: UpdateStats, noise_power_w: float, coherence: float
) -> Vector:
    """Return the ζ that is best on average when `gains` are known but for their phase errors.

    A phase error shrinks a gain by `coherence` on average; the rest of its power acts as noise in that slot.
    """
    scattered = (1 - coherence**2) * np.diag(stats.correlation) @ gains**2
    return best_coefficients(coherence * gains, stats, noise_power_w + 2 * scattered)


def _solve(system: Matrix, target: Vector) -> Vector:
    try:
        return np.linalg.solve(system, target)
    except np.linalg.LinAlgError:  # At extreme gains the identity is lost to rounding.
        return linalg.lstsq(system, target)[0]
