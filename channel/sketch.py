"""Estimating the updates' correlation from a few numbers a device."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from uavfl.channel.correlation import MOST_DENSE_DEVICES, Correlation, Dense, LowRank
from uavfl.core.arrays import Matrix, Vector
from uavfl.core.randomness import draw_seed, stream

# The keys of a message's config by which the server asks for a sketch.
SKETCH_SIZE, SKETCH_SEED = "sketch-size", "sketch-seed"


def sketch_seed(seed: int, round_number: int) -> int:
    """Return the seed of one round's sketches."""
    return draw_seed(stream(seed, "sketch", round_number))


def count_sketch(values: Vector, size: int, seed: int) -> Vector:
    """Return `size` signed sums of hashed entries. Under one seed, inner products are kept on average."""
    buckets, signs = _hashes(values.size, size, seed)
    return np.bincount(buckets, signs * values, minlength=size).astype(np.float32)


def count_sketches(rows: Matrix, size: int, seed: int) -> Matrix:
    """Return the sketch of each row, to rounding, in one pass."""
    buckets, signs = _hashes(rows.shape[1], size, seed)
    hashing = sparse.csr_array(
        (signs.astype(rows.dtype), buckets, np.arange(len(signs) + 1)), (len(signs), size)
    )
    return rows @ hashing


def estimate_correlation(sketches: Matrix) -> Correlation:
    """Estimate ρ from the sketches of normalised updates, devices by sketch size.

    The diagonal is known to be 1, or 0 for a constant update. The rest is shrunk towards the identity, as
    a planner would otherwise trust directions that only sampling noise made look empty.
    """
    devices, size = sketches.shape
    rows = sketches.astype(np.float64)
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    rows /= np.where(norms > 0, norms, 1)
    shrinkage = 0.25 * devices / (devices + size)
    if devices > max(MOST_DENSE_DEVICES, size):
        return LowRank(shrinkage * (norms[:, 0] > 0), np.sqrt(1 - shrinkage) * rows)
    cosines = rows @ rows.T
    return Dense((1 - shrinkage) * cosines + shrinkage * np.diag(np.diag(cosines)))


@lru_cache(maxsize=1)
def _hashes(entries: int, size: int, seed: int) -> tuple[Vector, Vector]:
    rng = stream(seed, "sketch")
    return rng.integers(size, size=entries), rng.choice(np.array([-1, 1], np.int8), entries)
