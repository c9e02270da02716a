"""Every random number comes from a stream named by its purpose, so no result depends on timing."""

import zlib

import numpy as np


def stream(seed: int, purpose: str, round_number: int = 0, index: int = 0) -> np.random.Generator:
    """Return the generator for one purpose in one round; `index` is a device or a block."""
    key = (zlib.crc32(purpose.encode()), round_number, index)
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def draw_seed(rng: np.random.Generator) -> int:
    """Return a seed for a library that keeps a generator of its own."""
    return int(rng.integers(2**63))
