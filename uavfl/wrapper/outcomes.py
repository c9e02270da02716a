"""Comparing what two calls of a strategy returned and left behind, to within rounding."""

from collections import deque
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from flwr.app import Array, Message
from flwr.common import FitRes, Parameters

from uavfl.core.arrays import Matrix
from uavfl.core.copying import attributes
from uavfl.strategy.flower_strategies import AnyStrategy
from uavfl.strategy.legacy import to_arrays
from uavfl.wrapper.rehearsal import is_users

# A strategy may work in single precision, whatever it is given.
EPSILON = float(np.finfo(np.float32).eps)
# Rounding may tip one entry in this many over a threshold, as in taking the largest entries of the mean.
TIPPED_ONE_IN = 10_000
DEEPEST = 8


def largest(values: Matrix) -> float:
    """Return the largest finite magnitude."""
    return float(np.max(np.abs(values), where=np.isfinite(values), initial=0))


def agree(own: Matrix | None, above: Matrix | None, below: Matrix | None) -> bool:
    """Return whether `own` is as close to `above` as `below` is. None stands for numbers that are absent."""
    if own is None or above is None or below is None or not own.shape == above.shape == below.shape:
        return own is None and (above is None or below is None)
    own, above, below = (values.astype(float) for values in (own, above, below))
    with np.errstate(all="ignore"):
        leeway = np.nan_to_num(np.abs(above - below), posinf=0)
        leeway += np.median(leeway) + 4 * EPSILON * largest(above)
        is_close = np.isclose(own, above, 0, leeway, equal_nan=True)
    return bool(np.count_nonzero(~is_close) <= own.size // TIPPED_ONE_IN)


def numbers_in(value: Any, place: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Matrix]]:
    """Yield the numbers in a value, as arrays, with where each was found. A word counts as a place."""
    if isinstance(value, Array):
        value = value.numpy()
    elif type(value).__module__.startswith("torch") and hasattr(value, "detach"):
        value = value.detach().double().numpy(force=True)
    elif isinstance(value, Parameters):
        value = to_arrays(value)
    elif isinstance(value, Message):
        value = value.has_content() and value.content
    elif isinstance(value, str):
        value = {value: 1}
    elif isinstance(value, set | frozenset):
        value = {member: 1 for member in value if isinstance(member, int | np.integer | str | tuple)}
    elif _is_plain_object(value):
        value = attributes(value)
    if isinstance(value, np.ndarray | np.number | int | float):
        if (array := np.asarray(value)).dtype.kind in "biuf" and array.size:
            yield place, array
    elif isinstance(value, Mapping | list | tuple | deque) and len(place) < DEEPEST:
        for key, part in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from numbers_in(part, (*place, key))


def _is_plain_object(value: Any) -> bool:
    """Return whether a value keeps its numbers in attributes. A library's objects may lead anywhere."""
    if isinstance(value, Mapping | list | tuple | deque | np.ndarray | int | float | type):
        return False
    return isinstance(value, AnyStrategy | FitRes | SimpleNamespace) or is_users(type(value))
