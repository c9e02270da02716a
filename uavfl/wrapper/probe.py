"""Finding out by trial whether a strategy needs more of the replies than their weighted mean.

Copies of it aggregate the devices' own replies, and replies that all hold the mean. The outcomes may differ
by no more than a nudge of the mean, of the size of its rounding error, makes them differ.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from flwr.app import Array, Message
from flwr.serverapp.strategy import Strategy

from uavfl.core.arrays import Matrix, Vector
from uavfl.core.copying import attributes
from uavfl.core.randomness import stream
from uavfl.wrapper.averaging import refusal, weighting_key
from uavfl.wrapper.rehearsal import rehearsal
from uavfl.wrapper.replies import arrays_in, holding
from uavfl.wrapper.updates import Updates

# A strategy may work in single precision, whatever it is given.
EPSILON = float(np.finfo(np.float32).eps)
# How many times the largest real change the made-up replies lie apart, to set off any clipping or screening.
SPREAD = 100
# Rounding may tip one entry in this many over a threshold, as in taking the largest entries of the mean.
TIPPED_ONE_IN = 10_000
DEEPEST = 8

# Numbers, by where they were found: "model", "metric" or "state", then a name, then the way into that.
Outcome = dict[tuple[Any, ...], Matrix]


class Verdict(NamedTuple):
    """The shares by which a strategy averages, and the metrics and state for which a mean is not enough."""

    shares: Vector
    metrics: set[str]
    state: set[str]


class Probe:
    """Tries a strategy out on each round's replies, and once on replies that lie far apart."""

    def __init__(self, strategy: Strategy, shared: Iterable[object]) -> None:
        self._strategy, self._shared, self._has_spread = strategy, shared, False

    def verdict(
        self, number: int, updates: Updates, errors: list[Message], candidates: list[Vector]
    ) -> Verdict:
        """Return the first of the candidate shares whose mean is enough for the model, or refuse."""
        self._number, self._errors, self._rng = number, errors, stream(0, "probe", number)
        for shares in candidates:
            odd = self._differences(updates.replies, updates, shares)
            if not self._has_spread:
                odd |= self._differences(self._spread(updates), updates, shares)
            if not any(kind == "model" for kind, _ in odd):
                self._has_spread |= len(shares) > 2  # The median of two is their mean.
                return Verdict(
                    shares, *({name for own, name in odd if own == kind} for kind in ("metric", "state"))
                )
        key = weighting_key(self._strategy) or "num-examples"
        raise refusal(
            self._strategy,
            f"in round {number}, it gave another model for the devices' replies than for their mean, whether "
            f"weighted by {key!r} or equally. For other weights, report them as a metric, and name that in "
            "weighted_by_key. Clip updates in the ClientApp, and draw any noise from a seeded generator",
        )

    def _spread(self, updates: Updates) -> list[Message]:
        replies = []
        for reply in updates.replies:
            arrays, scale = {}, SPREAD * self._rng.uniform(0.2, 1)
            for name, before in updates.before.items():
                trained = arrays_in(reply)[name].numpy()
                size = min(
                    scale * _largest(np.nan_to_num(before) - np.nan_to_num(trained)),
                    np.finfo(before.dtype).max / 100,
                )
                arrays[name] = Array(
                    np.asarray(trained + size * self._rng.standard_normal(before.shape), before.dtype)
                )
            replies.append(holding(reply, arrays))
        return replies

    def _differences(self, replies: list[Message], updates: Updates, shares: Vector) -> set[tuple[str, str]]:
        """Return the kind and name of all that comes out otherwise for these replies than for their mean."""
        above, below = {}, {}
        for name, before in updates.before.items():
            mean, largest = np.zeros(before.shape), 0.0
            for share, reply in zip(shares, replies, strict=True):
                values = arrays_in(reply)[name].numpy()
                mean, largest = mean + share * values, max(largest, _largest(values))
            rounding = 2 * math.sqrt(len(replies)) * max(float(np.finfo(before.dtype).eps), EPSILON) * largest
            nudge = rounding * self._rng.choice([-1, 1], before.shape)
            above[name], below[name] = (
                Array(np.asarray(mean + own, before.dtype)) for own in (nudge, -nudge)
            )
        outcomes = [self._outcome(replies, arrays) for arrays in ({}, above, below)]
        places = {place for outcome in outcomes for place in outcome}
        return {place[:2] for place in places if not _agree(*(outcome.get(place) for outcome in outcomes))}

    def _outcome(self, replies: list[Message], arrays: Mapping[str, Array]) -> Outcome:
        given = [*(holding(reply, arrays) for reply in replies), *self._errors]
        with rehearsal(self._strategy, self._shared) as (strategy, variables):
            model, metrics = strategy.aggregate_train(self._number, given)
            state = attributes(strategy) | {variable.name: variable.get() for variable in variables}
            return dict(_numbers({"model": model, "metric": metrics, "state": state}, ()))


def _largest(values: Matrix) -> float:
    return float(np.max(np.abs(values), where=np.isfinite(values), initial=0))


def _agree(own: Matrix | None, above: Matrix | None, below: Matrix | None) -> bool:
    if own is None or above is None or below is None or not own.shape == above.shape == below.shape:
        return own is None and (above is None or below is None)
    with np.errstate(all="ignore"):
        leeway = np.nan_to_num(np.abs(above - below), posinf=0)
        is_close = np.isclose(own, above, 4 * EPSILON, leeway + np.median(leeway), equal_nan=True)
    return bool(np.count_nonzero(~is_close) <= own.size // TIPPED_ONE_IN)


def _numbers(value: Any, place: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, ...], Matrix]]:
    """Yield the numbers in a value, as arrays, with where each was found."""
    if isinstance(value, Array):
        value = value.numpy()
    elif type(value).__module__.startswith("torch") and hasattr(value, "detach"):
        value = value.detach().double().numpy(force=True)
    elif isinstance(value, Message | Strategy):
        value = attributes(value) if isinstance(value, Strategy) else value.has_content() and value.content
    if isinstance(value, np.ndarray | np.number | int | float):
        if (array := np.asarray(value)).dtype.kind in "biuf" and array.size:
            yield place, array.astype(float)
    elif isinstance(value, Mapping | list | tuple) and len(place) < DEEPEST:
        for key, part in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _numbers(part, (*place, key))
