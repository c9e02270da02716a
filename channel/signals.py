"""From an update to radio symbols and back."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from uavfl.core.arrays import Matrix, Vector
from uavfl.core.errors import RunError
from uavfl.core.machine import release_freed_memory

TINY = float(np.finfo(np.float32).tiny)
CHUNK_ENTRIES = 1 << 22
RELEASED_ENTRIES = 1 << 23


class Normalised(NamedTuple):
    """An update g as g̃ = (g − mean) / std, with the two scalars that undo that."""

    values: Vector
    mean: float
    std: float


@dataclass(frozen=True)
class Signals:
    """What the devices that replied have ready to send, in the order of their numbers.

    `symbols` is r, devices by symbols, which carries `entries` real numbers a device. `weights` is υ, and
    `offset` is the weighted mean of the means that normalising took away. `exact_numbers` counts what
    else each device changed and the server averages exactly, such as batch norm's statistics. `deviations`
    are as reported. `loudness` says how many times louder than planned each device sends, if any attacks.
    `jammers` are the rows of those that send at full power in every slot, whatever the plan.
    """

    devices: Vector
    symbols: Matrix
    entries: int
    weights: Vector
    sketches: Matrix | None = None
    offset: float = 0.0
    exact_numbers: Vector | int = 0
    deviations: Vector | float = 1.0
    loudness: Vector | None = None
    jammers: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, devices: Vector, shares: Vector, sent: Iterable[tuple[Normalised, Vector | None]]
    ) -> "Signals":
        """Pack each device's signal and its sketch. `shares` are those of the examples."""
        count = len(devices)
        means, deviations = np.empty(count), np.empty(count)
        for row, ((values, mean, std), sketch) in enumerate(sent):
            if row == 0:
                entries, symbols = len(values), np.empty((count, symbol_count(len(values))), np.complex64)
                sketches = None if sketch is None else np.empty((count, len(sketch)), sketch.dtype)
            if len(values) != entries:
                raise RunError(
                    f"The scheme's encode returned {len(values):,} entries on device {devices[row]}, but "
                    f"{entries:,} on device {devices[0]}. Signals add up, so all must have the same length."
                )
            symbols[row], means[row], deviations[row] = pack(values), mean, std
            if sketches is not None:
                sketches[row] = sketch
            if (row + 1) % max(RELEASED_ENTRIES // entries, 1) == 0:  # So that no signal is held twice.
                release_freed_memory()
        weights, offset = shares * deviations, float(shares @ means)
        return cls(devices, symbols, entries, weights, sketches, offset, deviations=deviations)

    def without_reports(self) -> "Signals":
        """Return the signals with equal shares and the median deviation, which a minority can't sway."""
        count = len(self.devices)
        weights = np.full(count, np.median(1 / count * self.deviations))
        return replace(self, weights=weights, sketches=None, offset=0.0)

    def as_numbers(self) -> "Signals":
        """Return the signals as a link that carries numbers takes them. There, no power limits loudness."""
        return self if self.loudness is None else replace(self, weights=self.weights * self.loudness)

    @cached_property
    def exact_sum(self) -> Vector:
        """Σ υ_m g̃_m, as an ideal link would deliver it."""
        return unpack(weighted_sum(self.symbols, self.weights), self.entries)


def normalise(update: Vector, precision: type = np.float64) -> Normalised:
    """Bring an update to zero mean and unit variance, by sums in this precision. A constant becomes zeros."""
    mean = float(update.sum(dtype=precision) / update.size)
    deviations = np.subtract(update, mean, dtype=precision)
    std = math.sqrt(np.square(deviations, out=deviations).sum() / update.size)
    # Rounding alone can give a constant update a small deviation.
    if std < TINY or (std < 1e-4 * abs(mean) and update.min() == update.max()):
        return Normalised(np.zeros(update.size, np.float32), mean, 0.0)
    values = update - mean
    values /= std
    return Normalised(values.astype(np.float32, copy=False), mean, std)


def symbol_count(entries: int) -> int:
    """Return how many complex symbols carry this many real entries."""
    return (entries + 1) // 2


def pack(values: Vector) -> Vector:
    """Return r: the first half of `values` plus j times the second. An odd length is padded with a zero."""
    half = symbol_count(values.size)
    symbols = np.zeros(half, np.complex64)
    symbols.real = values[:half]
    symbols.imag[: values.size - half] = values[half:]
    return symbols


def unpack(symbols: Vector, entries: int) -> Vector:
    """Undo `pack`."""
    return np.concatenate([symbols.real, symbols.imag])[:entries]


def gram(symbols: Matrix, entries: int, *, keep_phase: bool = False) -> Matrix:
    """Return ρ of packed signals, devices by symbols; with `keep_phase`, the complex matrix RᴴR / D.

    It is summed in double precision, since errors of −60 dB hang on small differences between its entries.
    """
    rows = symbols if keep_phase else symbols.view(np.float32)
    total: Matrix = np.zeros((len(rows), len(rows)), np.complex128 if keep_phase else np.float64)
    width = max(CHUNK_ENTRIES // len(rows), 1)
    for first in range(0, rows.shape[1], width):
        chunk = rows[:, first : first + width].astype(total.dtype)
        total += chunk.conj() @ chunk.T
    return total / entries


def weighted_sum(symbols: Matrix, weights: Vector) -> Vector:
    """Return Σ weights[m] · symbols[m] in double precision: what an ideal link would deliver."""
    if np.iscomplexobj(weights):
        return weighted_sum(symbols, weights.real) + 1j * weighted_sum(symbols, weights.imag)
    # Unlike `@`, this adds in device order, and makes no copy of the signals in double precision.
    return np.einsum("m,mn->n", weights, symbols.view(np.float32), dtype=np.float64).view(np.complex128)
