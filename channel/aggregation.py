"""The aggregation error, and the slot coefficients that minimise it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from uavfl.channel.correlation import Correlation, Dense, identity
from uavfl.channel.signals import weighted_sum
from uavfl.core.arrays import Matrix, Vector


class _Entries:
    """A field that takes ρ in any form, and reads as its entries."""

    def __get__(self, stats: "UpdateStats | None", owner: type) -> Matrix:
        if stats is None:
            raise AttributeError  # Tells `dataclass` that the field has no default.
        return stats.rho.entries()

    def __set__(self, stats: "UpdateStats", value: Matrix | Correlation) -> None:
        vars(stats)["_rho"] = value if isinstance(value, Correlation) else Dense(value)


@dataclass(frozen=True)
class UpdateStats:
    """What the error depends on: the weights υ (M) and the correlation ρ (M × M) of the updates.

    `correlation` is an array, formed when it is first read. `rho` gives products with it without forming it.
    Under phase error the exact error needs the complex Gram matrix of the packed signals in place of ρ.
    """

    weights: Vector
    correlation: _Entries = _Entries()

    @classmethod
    def alike(cls, devices: int) -> "UpdateStats":
        """Return equal weights, for updates that have nothing in common."""
        return cls(np.full(devices, 1 / devices), identity(devices))

    @property
    def rho(self) -> Correlation:
        """ρ, in the form in which it was given."""
        return vars(self)["_rho"]

    @cached_property
    def power(self) -> float:
        """υᵀρυ, the power of one entry of the wanted sum, by which errors are normalised."""
        return self.power_of(self.weights)

    def power_of(self, weights: Vector) -> float:
        """Return wᴴρw, the power of one entry of the updates' sum under these weights."""
        return max(float((weights.conj() @ self.rho @ weights).real), 0.0)

    def signal_power(self) -> Vector:
        """Return the diagonal of ρ: 1, or 0 for a constant update."""
        return self.rho.diagonal()


@dataclass(frozen=True)
class SignalStats:
    """The same figures straight from the packed signals, devices by symbols: a pass over them for each."""

    weights: Vector
    symbols: Matrix
    entries: int

    @cached_property
    def power(self) -> float:
        """υᵀρυ."""
        return self.power_of(self.weights)

    def power_of(self, weights: Vector) -> float:
        """Return wᴴρw as ‖Σ w_m r_m‖² / D, which holds under phase error too."""
        total = weighted_sum(self.symbols, weights)
        return float(np.vdot(total, total).real) / self.entries

    def signal_power(self) -> Vector:
        """Return the diagonal of ρ."""
        rows = self.symbols.view(np.float32)
        return np.vecdot(rows, rows).astype(float) / self.entries


def error_terms(
    gains: Matrix, zeta: Vector, stats: UpdateStats | SignalStats, noise_power_w: float
) -> tuple[float, float]:
    """Return the bias, (υ − Kζ)ᴴ ρ (υ − Kζ), and the noise, σ² ζᵀζ / 2, in one entry.

    `gains` is K, devices by slots. Noise is complex, so each real entry carries half its power.
    """
    return stats.power_of(stats.weights - gains @ zeta), noise_power_w / 2 * float(zeta @ zeta)


def expected_error(
    gains: Matrix, zeta: Vector, stats: UpdateStats | SignalStats, noise_power_w: float
) -> float:
    """Return the mean squared error of one entry: bias plus noise."""
    bias, noise = error_terms(gains, zeta, stats, noise_power_w)
    return bias + noise


def best_coefficients(gains: Matrix, stats: UpdateStats, noise_power_w: float | Vector) -> Vector:
    """Return the slot coefficients (ζ, one a slot) that minimise the aggregation error.

    `gains` is K, real, devices by slots. The noise power may differ by slot.
    """
    noise_std = np.sqrt(np.asarray(noise_power_w) / 2)
    scaled = gains / noise_std
    devices, slots = scaled.shape
    mixed = stats.rho @ scaled
    if devices < slots:
        system = np.eye(devices) + mixed @ scaled.T
        return scaled.T @ _solve(system, stats.rho @ stats.weights) / noise_std
    return _solve(np.eye(slots) + scaled.T @ mixed, mixed.T @ stats.weights) / noise_std


def coefficients_under_phase_error(
    gains: Matrix, stats: UpdateStats, noise_power_w: float | Vector, coherence: float
) -> Vector:
    """Return the ζ that is best on average when `gains` are known but for their phase errors.

    A phase error shrinks a gain by `coherence` on average; the rest of its power acts as noise in that slot.
    """
    scattered = (1 - coherence**2) * stats.signal_power() @ gains**2
    return best_coefficients(coherence * gains, stats, noise_power_w + 2 * scattered)


def _solve(system: Matrix, target: Vector) -> Vector:
    try:
        return np.linalg.solve(system, target)
    except np.linalg.LinAlgError:  # At extreme gains the identity is lost to rounding.
        return linalg.lstsq(system, target)[0]
