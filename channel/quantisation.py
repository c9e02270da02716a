"""An update in a given number of bits: unbiased stochastic quantisation (QSGD), which also sparsifies.

Each entry is rounded up or down to a multiple of one step, its *level*, with the chances that keep its mean.
With few bits the step exceeds the entries, so an entry is kept with a chance in proportion to its size.

A message is the step, and then nested sets of entries: those of level 1 or more among all, those of 2 or
more among these, of 4, of 8, and so on until a set is empty. A set costs its size, its rank among all the
subsets of that size, and one bit a member: the sign in the first set, and a binary digit of the level in each
later one. All are digits of one number, so only the total is rounded up to whole bits.
"""

import math
from functools import cache

import numpy as np
from scipy.special import gammaln, ndtri

from uavfl.core.arrays import Matrix, Vector

STEP_BITS = 32
FINEST_STEP = 2.0**-24  # Of the largest entry, whose single precision holds no more.
SET_LEVELS = 2.0 ** np.arange(26)
SEARCH_PASSES, SEARCH_STEPS = 3, 16  # They find the step to within 1%.


class Quantiser:
    """One device's update, ready to be sent at any step."""

    def __init__(self, values: Vector) -> None:
        self._values = values.astype(np.float32, copy=False)
        # Positive floats sort as their bits do. With the index beneath, that is faster than `argsort`.
        keys = np.abs(self._values).view(np.int32).astype(np.int64) << 32 | np.arange(len(values))
        keys.sort()
        self._order = keys & 0xFFFFFFFF
        self._sizes = (keys >> 32).astype(np.int32).view(np.float32).astype(float)
        self._sums = np.append(0, self._sizes.cumsum())

    def finest_step(self, bits: float) -> float | None:
        """Return the step of least variance whose message is sure to fit; None if not one entry would."""
        if self._sums[-1] == 0:
            return None
        fine, coarse = self._sizes[-1] * FINEST_STEP, self._sums[-1]
        for _ in range(SEARCH_PASSES):
            steps = fine * (coarse / fine) ** np.linspace(0, 1, SEARCH_STEPS)
            steps = steps.astype(np.float32).astype(float)  # As the message holds them.
            if not (fits := self.most_bits(steps) <= bits).any():
                return None
            first = int(fits.argmax())
            fine, coarse = steps[max(first - 1, 0)], steps[first]
        return float(coarse)

    def most_bits(self, steps: Vector) -> Vector:
        """Return, for each step, a length that no message of `draw` exceeds."""
        mean = self._mean_set_sizes(steps[:, None])
        most = np.ceil(mean)
        among = np.column_stack([np.full(len(steps), len(self._sizes)), most[:, :-1]])
        dearest = np.clip(among // 2, np.floor(mean), most)
        choices = gammaln(among + 2) - gammaln(dearest + 1) - gammaln(among - dearest + 1)
        return STEP_BITS + np.ceil((choices / math.log(2) + most).sum(axis=1))

    def draw(self, step: float, rng: np.random.Generator) -> tuple[Vector, float]:
        """Return the signed levels, whose mean times `step` is the update, and the variance of one entry.

        Entries are rounded up by systematic sampling in order of size. Each keeps its own chance, yet every
        set is within one of its mean size. So no message overflows, and none is redrawn, which would bias it.
        """
        chances = self._sizes / step
        ranked = np.floor(chances)
        chances -= ranked
        rounded_up = np.floor(chances.cumsum() + rng.random())
        ranked += rounded_up
        ranked[1:] -= rounded_up[:-1]
        levels = np.empty_like(ranked)
        levels[self._order] = ranked
        return np.copysign(levels, self._values), step**2 * float(chances @ (1 - chances)) / len(levels)

    def _mean_set_sizes(self, steps: Matrix) -> Matrix:
        """Return how many entries reach each of `SET_LEVELS` on average, steps by sets."""
        may, must = (self._sizes.searchsorted(steps * level) for level in (SET_LEVELS - 1, SET_LEVELS))
        by_chance = (self._sums[must] - self._sums[may]) / steps - (SET_LEVELS - 1) * (must - may)
        return len(self._sizes) - must + by_chance.clip(0, must - may)


def gaussian_variance(bits: Vector, entries: int) -> Vector:
    """Return the variance of an entry of a unit Gaussian update in these bits; NaN where nothing is sent."""
    lengths, log_variances = _gaussian_curve(entries)
    return np.exp(np.interp(bits, lengths, log_variances, left=np.nan))


@cache
def _gaussian_curve(entries: int) -> tuple[Vector, Vector]:
    values = ndtri((np.arange(entries) + 0.5) / entries)
    quantiser, rng = Quantiser(values), np.random.default_rng(0)
    steps = np.geomspace(np.abs(values).sum(), values[-1] * FINEST_STEP, 120)
    return quantiser.most_bits(steps), np.log([quantiser.draw(step, rng)[1] for step in steps])
