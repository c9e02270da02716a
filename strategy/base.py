"""What the round loop asks of a strategy beyond Flower's own interface."""

import inspect
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from functools import partial
from logging import WARNING
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MetricRecord
from flwr.common import log
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy

from uavfl.client.arrays import array_of, view
from uavfl.client.replies import DROPPED_OUT, SCHEME_FAILED, arrays_of, device_of, metric_of
from uavfl.core.arrays import Matrix, Vector
from uavfl.core.copying import attributes
from uavfl.core.errors import RunError
from uavfl.strategy.flower_strategies import AnyStrategy
from uavfl.strategy.uplink import RoundRecord


class ResumableStrategy(Strategy):
    """A Flower strategy whose state can be saved. The server tests the model, so devices never evaluate."""

    @abstractmethod
    def aggregate(self, number: int, replies: Iterable[Message]) -> tuple[ArrayRecord | None, RoundRecord]:
        """Return the new model, if there is one, and the round's record."""

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Return the new model, with the round's figures."""
        model, record = self.aggregate(server_round, replies)
        return model, None if model is None else MetricRecord(dict(record.metrics))

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Return all that one round hands to the next."""

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`. An entry that could not be saved is absent."""

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Send nothing."""
        return []

    def aggregate_evaluate(self, server_round: int, replies: Iterable[Message]) -> MetricRecord | None:
        """Report nothing."""
        return None


def attributes_of(thing: object, prefix: str) -> dict[str, Any]:
    """Return the attributes that are an object's state, such as an optimiser's moments, for a checkpoint."""
    return {
        f"{prefix}{name}": value
        for name, value in attributes(thing).items()
        if not (isinstance(value, AnyStrategy | type | partial) or inspect.isroutine(value))
    }


def restore_attributes(thing: object, prefix: str, state: dict[str, Any]) -> None:
    """Undo `attributes_of`."""
    for key in [key for key in state if key.startswith(prefix)]:
        object.__setattr__(thing, key.removeprefix(prefix), state[key])


def in_device_order(replies: Iterable[Message]) -> list[Message]:
    """Return the replies that are no errors, in an order that does not depend on their arrival."""
    present = []
    for reply in replies:
        if not reply.has_error():
            present.append(reply)
        elif reply.error.code == SCHEME_FAILED:
            raise RunError(reply.error.reason)
        elif reply.error.code != DROPPED_OUT:
            log(WARNING, "Node %d failed: %s", reply.metadata.src_node_id, reply.error.reason)
    return sorted(present, key=device_of)


def sample_shares(replies: list[Message]) -> Vector:
    """Return b, each device's share of the examples held by those that replied."""
    counts = metric_of(replies, "num-examples")
    return counts / counts.sum()


def average(replies: list[Message], names: Sequence[str]) -> dict[str, Matrix]:
    """Return the exact weighted average of some of the replies' arrays."""
    shares = sample_shares(replies)
    return {
        name: np.asarray(sum(b * view(arrays_of(r)[name]) for b, r in zip(shares, replies, strict=True)))
        for name in names
    }


def shaped_like(model: ArrayRecord, values: dict[str, Matrix]) -> ArrayRecord:
    """Return new values as a record with the model's order, shapes and types. Counters are rounded."""

    def cast(name: str, old: Array) -> Array:
        new = values[name] if np.dtype(old.dtype).kind == "f" else np.rint(values[name])
        with np.errstate(over="ignore"):  # The round loop names a model that has overflowed.
            return array_of(np.asarray(new, old.dtype).reshape(old.shape))

    return ArrayRecord({name: cast(name, old) for name, old in model.items()})
