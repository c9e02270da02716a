"""A scheme's side of a device, and the checks on whatever a scheme returns or keeps."""

import pickle
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np

from uavfl.channel.privacy import CLIP, clipped
from uavfl.channel.signals import Normalised, normalise
from uavfl.channel.sketch import SKETCH_SEED, SKETCH_SIZE, count_sketch
from uavfl.core.arrays import Vector
from uavfl.core.errors import RunError
from uavfl.core.plugins import as_run_error
from uavfl.core.randomness import quick_seed, reseed, stream

Memory: TypeAlias = dict[str, Any]

IGNORES_REPORTS = "ignores-reports"  # In a message's config, if the server's scheme does not trust them.


@dataclass(frozen=True)
class View:
    """What a device and the server both have. `memory` holds numbers and arrays, and is checkpointed."""

    _seed: int
    round: int
    memory: Memory

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers of its own, new in each round."""
        return stream(self._seed, "scheme", self.round, self._index)

    @cached_property
    def shared_rng(self) -> np.random.Generator:
        """The same random numbers on every device and on the server, new in each round."""
        return stream(self._seed, "shared", self.round)

    @property
    def global_seed(self) -> int:
        """For the global generators, on which a scheme may draw."""
        return quick_seed(self._seed, "scheme's globals", self.round, self._index)

    @property
    def _index(self) -> int:
        return getattr(self, "number", -1) + 1


@dataclass(frozen=True)
class Device(View):
    """What one device knows. `number` counts from 0, and `examples` is the size of its data."""

    number: int
    examples: int


def signal_of(
    update: Vector, scheme: Any, device: Device, asked: Mapping[str, Any], precision: type = np.float64
) -> tuple[Normalised, Vector | None]:
    """Encode an update, and normalise it, so that a louder signal buys nothing. Sketch it if that is `asked`.

    Under privacy the signal is clipped instead, which bounds that of any scheme.
    `scheme` is None if the update is sent as it is. Otherwise, call this within `global_seed`.
    """
    if scheme is not None:
        reseed(device.global_seed)
        update = calling(scheme.encode, update.copy(), device, f"device {device.number}")
        precision = np.result_type(precision, update).type
    if CLIP in asked:
        return clipped(update, asked[CLIP]), None
    signal, size = normalise(update, precision), asked.get(SKETCH_SIZE)
    return signal, count_sketch(signal.values, size, asked[SKETCH_SEED]) if size else None


class Watch:
    """Notices state that a scheme keeps in itself, which would be shared by devices and lost on resuming."""

    def __init__(self, scheme: object) -> None:
        self._scheme = scheme
        self._before = self._marks()

    def warnings(self) -> list[str]:
        """Return a warning for each attribute that was set, or whose contents have changed."""
        if (marks := self._marks()) == self._before:
            return []
        return [
            f"{type(self._scheme).__name__} changes self.{name} as it runs. Devices may share that, and "
            "it is not checkpointed. Unless it is only a cache, keep it in device.memory or server.memory."
            for name, _ in sorted(marks.items() - self._before.items())
        ]

    def _marks(self) -> dict[str, tuple[int, ...]]:
        owners = (*reversed(type(self._scheme).__mro__[:-2]), self._scheme)
        return {
            name: _mark(value)
            for owner in owners
            for name, value in getattr(owner, "__dict__", {}).items()
            if name[:2] != "__" and (owner is self._scheme or not isinstance(value, FunctionType))
        }


def _mark(value: object) -> tuple[int, ...]:
    """Return numbers that change with a value's contents, as far as those can be pickled."""
    with suppress(Exception):
        arrays: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(value, protocol=5, buffer_callback=arrays.append)
        return zlib.crc32(rest), *(zlib.crc32(array.raw()) for array in arrays)
    return id(value), len(value) if isinstance(value, dict | list | set) else 0


def calling(method: Callable[..., Any], given: object, view: View, place: str, entries: int = 0) -> Vector:
    """Return the vector that a scheme's method gives, of `entries` numbers if that is not 0."""
    failed = f"{method.__qualname__} failed on {place}"
    with as_run_error(failed):
        result = method(given, view)
        vector = np.asarray(result)
    if fault := _fault_of(result, vector, entries) or _memory_fault(view.memory):
        raise RunError(f"{failed}. {fault}.")
    return vector if vector.dtype in (np.float32, np.float64) else vector.astype(np.float32)


def _fault_of(result: object, vector: Vector, entries: int) -> str | None:
    if vector.dtype.kind not in "biuf":
        kind = "complex numbers" if vector.dtype.kind == "c" else type(result).__name__
        return f"It returned {kind}, and must return a vector of real numbers"
    if vector.ndim != 1 or not vector.size or vector.size != (entries or vector.size):
        wanted = f"the update's {entries:,} entries" if entries else "at least one entry"
        return f"It returned the shape {vector.shape}, and must return a one-dimensional vector with {wanted}"
    return None if np.isfinite(vector).all() else "It returned NaN or infinity"


def _memory_fault(memory: Memory) -> str | None:
    for key, value in memory.items():
        is_numeric = isinstance(value, int | float | complex | np.generic | np.ndarray)
        if not (isinstance(key, str) and is_numeric and np.asarray(value).dtype.kind in "biufc"):
            return (
                f"Its memory[{key!r}] holds {type(value).__name__}, which can't be saved. "
                "A memory's keys are strings, and its values are numbers or NumPy arrays of numbers"
            )
    return None
