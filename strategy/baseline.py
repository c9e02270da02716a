"""Flower's own strategies, and users' ones, as baselines on an ideal link."""

import copy
import inspect
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord
from flwr.serverapp import Grid
from flwr.serverapp import strategy as flower
from flwr.serverapp.strategy import FedAvgM, Strategy
from flwr.serverapp.strategy.fedopt import FedOpt

from uavfl.client.arrays import shapes_of, view
from uavfl.client.compute import repeatable
from uavfl.core.errors import InputError, RunError
from uavfl.core.plugins import Objects, as_input_error, resolve
from uavfl.core.randomness import draw_seed, stream
from uavfl.strategy.base import ResumableStrategy, average, in_device_order, shaped_like
from uavfl.strategy.catalogue import FLOWER_STRATEGIES
from uavfl.strategy.settings import BaselineSettings


class Baseline(ResumableStrategy):
    """Makes any Flower strategy repeatable and resumable: it is seeded, and sees replies in device order.

    `untrained` names the model's buffers and frozen parameters.
    """

    def __init__(self, strategy: Strategy, devices: int, untrained: Sequence[str], seed: int) -> None:
        self.strategy, self.seed = strategy, seed
        self._layers = list(_layers(strategy))
        # A server-side optimiser would treat a running variance as a weight, and could drive it below zero.
        optimises = any(isinstance(layer, FedOpt | FedAvgM) for layer in self._layers)
        self._averaged = untrained if optimises else ()
        for layer in self._layers:
            for name in ("min_train_nodes", "min_available_nodes"):
                if getattr(layer, name, 0) > devices:
                    setattr(layer, name, devices)  # It would wait for ever for more.

    def summary(self) -> None:
        """Log the strategy's own summary."""
        self.strategy.summary()

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Return the strategy's messages."""
        self._model = arrays
        with repeatable(draw_seed(stream(self.seed, "configure", server_round))):
            return list(self.strategy.configure_train(server_round, ArrayRecord(dict(arrays)), config, grid))

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Return the strategy's new model. Its metrics are left out, as they are no part of the record."""
        present = in_device_order(replies)
        if not present:
            return None, None
        averaged = average(present, self._averaged)
        with repeatable(draw_seed(stream(self.seed, "aggregate", server_round))):
            arrays, _ = self.strategy.aggregate_train(server_round, present)
        if arrays is None:
            return None, None
        if shapes_of(arrays) != shapes_of(self._model):
            raise RunError("The strategy returned arrays whose names or shapes are not the model's.")
        values = {name: view(array) for name, array in arrays.items()}
        return shaped_like(self._model, values | averaged), None

    def state(self) -> dict[str, Any]:
        """Return the strategy's attributes, such as an optimiser's moments."""
        return {
            f"{depth}.{name}": value
            for depth, layer in enumerate(self._layers)
            for name, value in vars(layer).items()
            if not (isinstance(value, Strategy | type | partial) or inspect.isroutine(value))
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
        for key, value in state.items():
            depth, _, name = key.partition(".")
            setattr(self._layers[int(depth)], name, value)


def flower_strategy(name: str, settings: BaselineSettings, objects: Objects) -> Strategy:
    """Return a fresh Flower strategy: by name, or from a user's class, instance or function."""
    if name in FLOWER_STRATEGIES:
        class_name, arguments = FLOWER_STRATEGIES[name]
        return getattr(flower, class_name)(**arguments(settings))
    thing = resolve("strategy", name, objects)
    with as_input_error(f"strategy: building {name!r}"):
        built = thing() if callable(thing) else copy.deepcopy(thing)
    if not isinstance(built, Strategy):
        raise InputError(
            f"strategy = {name!r} must be a planner, which is a function of one Problem, or a "
            f"flwr.serverapp.strategy.Strategy. It gave {type(built).__name__}."
        )
    return built


def _layers(strategy: Strategy) -> Iterable[Strategy]:
    """Yield a strategy and those that it wraps."""
    yield strategy
    for value in vars(strategy).values():
        if isinstance(value, Strategy):
            yield from _layers(value)
