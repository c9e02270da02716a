"""Means over trials with their intervals, and even picks from too many things."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import stdtrit

from uavfl.core.arrays import Vector

CONFIDENCE = 0.95
T = TypeVar("T")


class Estimate(NamedTuple):
    """Means, and the half-widths of their intervals. Each is NaN where there is none."""

    mean: Vector
    margin: Vector


def over_trials(trials: Sequence[Vector]) -> Estimate:
    """Return the mean of each entry with its Student-t interval, over the trials that have that entry.

    A trial lacks an entry that is NaN or lies past its end.
    """
    values = np.full((len(trials), max(map(len, trials), default=0)), np.nan)
    for row, trial in zip(values, trials, strict=True):
        row[: len(trial)] = trial
    known = ~np.isnan(values)
    counts = known.sum(axis=0)
    quantiles = stdtrit(np.arange(len(trials) + 1) - 1, (1 + CONFIDENCE) / 2)  # NaN below two trials.
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        mean = values.sum(axis=0, where=known) / counts
        variance = ((values - mean) ** 2).sum(axis=0, where=known) / (counts - 1)
        return Estimate(mean, quantiles[counts] * np.sqrt(variance / counts))


def spread_indices(count: int, limit: int) -> Vector:
    """Return at most `limit` evenly spaced indices below `count`, the first and the last among them."""
    return np.linspace(0, count - 1, min(count, limit)).round().astype(int)


def spread(items: Sequence[T], limit: int) -> list[T]:
    """Return at most `limit` evenly spaced items."""
    return [items[index] for index in spread_indices(len(items), limit)]
