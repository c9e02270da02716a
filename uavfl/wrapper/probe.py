"""Finding out by trial whether a strategy needs more of the replies than their weighted mean.

Copies of it aggregate the devices' own replies, and replies that all hold the mean. The outcomes may differ
by no more than a nudge of the mean, of the size of its rounding error, makes them differ. Copies that
remember different things then play one more round, all on the same replies, to show whether that matters.
"""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Message
from flwr.serverapp.strategy import Strategy

from uavfl.core.arrays import Matrix, Vector
from uavfl.core.copying import attributes
from uavfl.core.randomness import stream
from uavfl.strategy.legacy import unwrapped
from uavfl.wrapper.averaging import refusal, weighting_key
from uavfl.wrapper.outcomes import EPSILON, agree, largest, numbers_in
from uavfl.wrapper.rehearsal import rehearsal
from uavfl.wrapper.replies import arrays_in, holding
from uavfl.wrapper.updates import Updates

# How many times the largest real change the made-up replies lie apart, to set off any clipping or screening.
SPREAD = 100

KINDS = ("model", "metric", "state", "sequel")
# Numbers, by where they were found: one of those kinds, then a name, then the way into that.
Outcome = dict[tuple[Any, ...], Matrix]


class Setup(NamedTuple):
    """What a strategy was given to configure a round, and the nodes that there were."""

    arrays: ArrayRecord
    config: ConfigRecord
    nodes: list[int]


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
        self, number: int, setup: Setup, updates: Updates, errors: list[Message], candidates: list[Vector]
    ) -> Verdict:
        """Return the first of the candidate shares whose mean is enough for the model, or refuse."""
        self._number, self._errors, self._rng = number, errors, stream(0, "probe", number)
        self._setup = setup
        for shares in candidates:
            odd = self._differences(updates.replies, updates, shares)
            if not self._has_spread:
                odd |= self._differences(self._spread(updates), updates, shares)
            model, metrics, state, sequel = ({name for kind, name in odd if kind == own} for own in KINDS)
            if model:
                continue
            if sequel:
                kept = " and ".join(map(repr, sorted(state)))
                raise refusal(self._strategy, f"it keeps something of it in {kept}, and uses that later")
            self._has_spread |= len(shares) > 2  # The median of two is their mean.
            return Verdict(shares, metrics, state)
        key = weighting_key(self._strategy) or "num-examples"
        is_older = unwrapped(self._strategy) is not self._strategy
        how = "as num_examples" if is_older else "as a metric, and name that in weighted_by_key"
        raise refusal(
            self._strategy,
            f"in round {number}, it gave another model for the devices' replies than for their mean, whether "
            f"weighted by {key!r} or equally. For other weights, report them {how}. "
            "Clip updates in the ClientApp, and draw any noise from a seeded generator",
        )

    def _spread(self, updates: Updates) -> list[Message]:
        replies = []
        for reply in updates.replies:
            arrays, scale = {}, SPREAD * self._rng.uniform(0.2, 1)
            for name, before in updates.before.items():
                trained = arrays_in(reply)[name].numpy()
                change = largest(np.nan_to_num(before) - np.nan_to_num(trained))
                size = min(scale * change, np.finfo(before.dtype).max / 100)
                moved = trained + size * self._rng.standard_normal(before.shape)
                arrays[name] = Array(np.asarray(moved, before.dtype))
            replies.append(holding(reply, arrays))
        return replies

    def _differences(self, replies: list[Message], updates: Updates, shares: Vector) -> set[tuple[str, str]]:
        """Return the kind and name of all that comes out otherwise for these replies than for their mean."""
        above, below = {}, {}
        for name, before in updates.before.items():
            mean, size = np.zeros(before.shape), 0.0
            for share, reply in zip(shares, replies, strict=True):
                values = arrays_in(reply)[name].numpy()
                mean, size = mean + share * values, max(size, largest(values))
            rounding = 2 * math.sqrt(len(replies)) * max(float(np.finfo(before.dtype).eps), EPSILON) * size
            nudge = rounding * self._rng.choice([-1, 1], before.shape)
            above[name] = Array(np.asarray(mean + nudge, before.dtype))
            below[name] = Array(np.asarray(mean - nudge, before.dtype))
        odd = _odd([self._outcome(replies, arrays, []) for arrays in ({}, above, below)])
        if {kind for kind, _ in odd} - {"metric"} == {"state"}:
            # Only some nodes reply again, so that what is remembered of the others may stand in for them.
            again = replies[: max(len(replies) - 1, 1)]
            odd |= _odd([self._outcome(replies, arrays, again) for arrays in ({}, above, below)])
        return odd

    def _outcome(self, replies: list[Message], arrays: Mapping[str, Array], again: list[Message]) -> Outcome:
        given = [*(holding(reply, arrays) for reply in replies), *self._errors]
        with rehearsal(self._strategy, self._shared) as (strategy, variables):
            model, metrics = strategy.aggregate_train(self._number, given)
            if again:
                return dict(numbers_in({"sequel": self._sequel(strategy, again)}))
            state = attributes(unwrapped(strategy)) | {
                variable.name: variable.get() for variable in variables
            }
            return dict(numbers_in({"model": model, "metric": metrics, "state": state}))

    def _sequel(self, strategy: Strategy, replies: list[Message]) -> dict[str, Any]:
        """Return whom a strategy asks next, for what, and its model. No message leaves."""
        arrays, config, nodes = self._setup
        grid: Any = SimpleNamespace(get_node_ids=lambda: list(nodes))
        sequel: dict[str, Any] = {}
        # The round keeps its number, so that the real call overwrites any file that this one writes.
        with suppress(Exception):
            messages = strategy.configure_train(self._number, arrays.copy(), config.copy(), grid)
            sequel["asked"] = {own.metadata.dst_node_id: [1, own.content.config_records] for own in messages}
        with suppress(Exception):
            sequel["model"], _ = strategy.aggregate_train(self._number, [holding(own, {}) for own in replies])
        return sequel


def _odd(outcomes: list[Outcome]) -> set[tuple[str, str]]:
    places = {place for outcome in outcomes for place in outcome}
    return {place[:2] for place in places if not agree(*(outcome.get(place) for outcome in outcomes))}
