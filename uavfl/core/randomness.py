"""Every random number comes from a stream named by its purpose, so no result depends on timing."""

import hashlib
import random
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from uavfl.core.threads import GLOBAL_STATE


def stream(seed: int, purpose: str, round_number: int = 0, index: int = 0) -> np.random.Generator:
    """Return the generator for one purpose in one round; `index` is a device or a block."""
    key = (zlib.crc32(purpose.encode()), round_number, index)
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def draw_seed(rng: np.random.Generator) -> int:
    """Return a seed for a library that keeps a generator of its own."""
    return int(rng.integers(2**63))


def quick_seed(seed: int, purpose: str, round_number: int, index: int) -> int:
    """Return a seed that is named as a stream is, without the time that building a generator takes."""
    name = f"{seed} {purpose} {round_number} {index}".encode()
    return int.from_bytes(hashlib.blake2b(name, digest_size=7).digest())


@contextmanager
def global_seed(seed: int) -> Iterator[None]:
    """Seed the global generators, on which users' code may draw, and put them back afterwards."""
    with GLOBAL_STATE, seeded(seed):
        yield


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """As `global_seed`, but without its lock: for code that waits on threads which take that lock."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        for generator in _torch_generators():
            stack.callback(generator.set_state, generator.get_state())
        reseed(seed)
        yield


def reseed(seed: int) -> None:
    """Seed the global generators again, within `global_seed`."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    for generator in _torch_generators():
        generator.manual_seed(seed)


def _torch_generators() -> tuple[Any, ...]:
    torch = sys.modules.get("torch")
    return (torch.default_generator, *torch.cuda.default_generators) if torch else ()
