"""Superposition: each slot's noisy sum of the devices' signals, and the server's combination of them."""

import math
import threading
from itertools import product

import numpy as np

from uavfl.core.arrays import Matrix, Vector
from uavfl.core.randomness import stream

# The noise of each block has its own stream, so these sizes are part of every seeded result.
BLOCK_SLOTS = 128
BLOCK_SYMBOLS = 1 << 15


class Noise:
    """One round's receiver noise, in blocks of slots by symbols, with unit variance on each real axis."""

    def __init__(self, seed: int, round_number: int) -> None:
        self._seed, self._round = seed, round_number
        self._ahead: Matrix | None = None
        self._drawing: threading.Thread | None = None
        self.shape: tuple[int, ...] = ()  # Of the first block, once it is used: a guess at the next round's.

    def draw_ahead(self, slots: int, symbols: int) -> None:
        """Start on the first block in the background. If the guessed size is wrong, only time is lost."""

        def draw() -> None:
            self._ahead = self._draw(0, min(slots, BLOCK_SLOTS), min(symbols, BLOCK_SYMBOLS))

        self._drawing = threading.Thread(target=draw, daemon=True)
        self._drawing.start()

    def block(self, index: int, slots: int, symbols: int) -> Matrix:
        """Return a block, which the caller may overwrite."""
        if self._drawing:
            self._drawing.join()
        ahead, self._ahead = self._ahead, None
        self.shape = self.shape or (slots, symbols)
        if index == 0 and ahead is not None and ahead.size >= slots * symbols:
            return ahead.ravel()[: slots * symbols].reshape(slots, symbols)
        return self._draw(index, slots, symbols)

    def _draw(self, index: int, slots: int, symbols: int) -> Matrix:
        rng = stream(self._seed, "noise", self._round, index)
        return rng.standard_normal((slots, 2 * symbols), np.float32).view(np.complex64)


def receive(symbols: Matrix, gains: Matrix, zeta: Vector, noise: Noise, noise_power_w: float) -> Vector:
    """Return a = Σ ζ[n] y[n], where y[n] = Σ K[m,n] r_m + CN(0, σ²) is what slot n delivers.

    `symbols` is r, devices by symbols, and `gains` is K, devices by slots, real or complex. Every y[n] is
    really formed, one block at a time, so memory never holds slots × parameters.
    """
    # In noise units the numbers suit single precision, whatever the link budget.
    noise_std = math.sqrt(noise_power_w / 2)
    dtype = np.complex64 if np.iscomplexobj(gains) else np.float32
    slot_gains = (gains.T / noise_std).astype(dtype)
    scale = float(np.abs(zeta).max()) or 1.0
    coefficients = (zeta / scale).astype(np.float32)

    combined = np.zeros(symbols.shape[1], np.complex128)
    blocks = product(range(0, symbols.shape[1], BLOCK_SYMBOLS), range(0, len(zeta), BLOCK_SLOTS))
    for index, (first_symbol, first_slot) in enumerate(blocks):
        columns = slice(first_symbol, first_symbol + BLOCK_SYMBOLS)
        slots = slice(first_slot, first_slot + BLOCK_SLOTS)
        sent = symbols[:, columns]
        heard = noise.block(index, len(coefficients[slots]), sent.shape[1])
        heard += (slot_gains[slots] @ sent.view(dtype)).view(np.complex64)
        combined[columns] += (coefficients[slots] @ heard.view(np.float32)).view(np.complex64)
    return combined * (scale * noise_std)
