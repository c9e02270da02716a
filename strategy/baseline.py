"""Flower's own strategies, and users' ones, as baselines on an ideal link."""

import logging
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Message, RecordDict
from flwr.server import strategy as legacy
from flwr.serverapp import Grid
from flwr.serverapp.strategy import FedAvgM, QFedAvg, Strategy
from flwr.serverapp.strategy.dp_adaptive_clipping import DifferentialPrivacyAdaptiveBase
from flwr.serverapp.strategy.dp_fixed_clipping import DifferentialPrivacyFixedClippingBase
from flwr.serverapp.strategy.fedopt import FedOpt

from uavfl.client.arrays import shapes_of, view
from uavfl.client.compute import repeatable
from uavfl.client.replies import OBEYED, arrays_of
from uavfl.client.settings import OWN_RATE_NOTE
from uavfl.core.arrays import Matrix
from uavfl.core.errors import RunError
from uavfl.core.randomness import draw_seed, stream
from uavfl.strategy.base import (
    ResumableStrategy,
    attributes_of,
    average,
    in_device_order,
    restore_attributes,
    shaped_like,
)
from uavfl.strategy.flower_strategies import LEAST_NODES, layers_of
from uavfl.strategy.legacy import Adapter, FromLegacy
from uavfl.strategy.legacy_start import start_from
from uavfl.strategy.uplink import RoundRecord

# These take the norm of an update, of which a buffer is no part.
_WEIGHTS_ONLY = (
    *(DifferentialPrivacyAdaptiveBase, DifferentialPrivacyFixedClippingBase, QFedAvg),
    *(getattr(legacy, name) for name in legacy.__all__ if name.startswith(("DifferentialPrivacy", "DP"))),
)
_OPTIMISERS = (FedOpt, FedAvgM, legacy.FedOpt, legacy.FedAvgM)
# The older API says this of every strategy that leaves the devices' metrics alone.
_HARMLESS = "No fit_metrics_aggregation_fn"


class Baseline(ResumableStrategy):
    """Makes any Flower strategy repeatable and resumable: it is seeded, and sees replies in device order.

    `buffers` names the model's buffers and frozen parameters. A strategy may average or select those. Where
    it would treat them as weights, and so could drive a variance below zero, they are averaged apart.
    """

    def __init__(self, strategy: Strategy, devices: int, buffers: Sequence[str], seed: int) -> None:
        self.strategy, self.seed, self._buffers = strategy, seed, buffers
        self._layers = list(layers_of(strategy))
        self._hides_buffers = any(isinstance(layer, _WEIGHTS_ONLY) for layer in self._layers)
        self._optimises = any(isinstance(layer, _OPTIMISERS) for layer in self._layers)
        for layer in self._layers:
            for name in LEAST_NODES:
                if getattr(layer, name, 0) > devices:
                    setattr(layer, name, devices)  # It would wait for ever for more.

    def summary(self) -> None:
        """Log the strategy's own summary."""
        self.strategy.summary()

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Return the strategy's messages."""
        self._model, self._notes = arrays, list[str]()
        with self._calling("configure", server_round):
            if server_round == 1 and isinstance(self.strategy, FromLegacy):
                self._notes += start_from(self._shown(arrays), self.strategy, self._layers, grid)
            messages = list(self.strategy.configure_train(server_round, self._shown(arrays), config, grid))
        whole: dict[int, ArrayRecord] = {}
        for content in {id(message.content): message.content for message in messages}.values():
            self._notes += _unheeded(content)
            self._notes += [OWN_RATE_NOTE] * any("lr" in own for own in content.config_records.values())
            for key, sent in list(content.array_records.items())[: self._hides_buffers]:
                content[key] = whole.setdefault(id(sent), ArrayRecord({**arrays, **sent}))
        return messages

    def aggregate(self, number: int, replies: Iterable[Message]) -> tuple[ArrayRecord | None, RoundRecord]:
        """Return the strategy's new model. Its metrics are left out, as they are no part of the record."""
        present = in_device_order(replies)
        return self._aggregated(number, present) if present else None, RoundRecord(
            warnings=tuple(self._notes)
        )

    def _aggregated(self, server_round: int, present: list[Message]) -> ArrayRecord | None:
        averaged = average(present, self._buffers)
        ranges = {name: _range(name, [self._model, *map(arrays_of, present)]) for name in self._buffers}
        for reply in present:
            reply.content["arrays"] = self._shown(arrays_of(reply))
        with self._calling("aggregate", server_round):
            arrays, _ = self.strategy.aggregate_train(server_round, present)
        if arrays is None:
            return None
        if odd := shapes_of(arrays).items() ^ shapes_of(self._shown(self._model)).items():
            raise RunError(
                f"The strategy's arrays and the model's differ in name or shape, as at {min(odd)}. "
                "Return an ArrayRecord with the keys of the replies."
            )
        values = {name: view(array) for name, array in arrays.items()}
        is_apart = (
            self._hides_buffers
            or self._optimises
            or not all(_is_within(values[name], *ranges[name]) for name in ranges)
        )
        return shaped_like(self._model, values | averaged if is_apart else values)

    def state(self) -> dict[str, Any]:
        """Return the strategy's attributes, and those of any that it wraps."""
        own = ((depth, layer) for depth, layer in enumerate(self._layers) if not isinstance(layer, Adapter))
        layers = (attributes_of(layer, f"{depth}.") for depth, layer in own)
        return {key: value for attributes in layers for key, value in attributes.items()}

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
        for depth, layer in enumerate(self._layers):
            restore_attributes(layer, f"{depth}.", state)

    def _shown(self, arrays: ArrayRecord) -> ArrayRecord:
        hidden = self._buffers if self._hides_buffers else ()
        return ArrayRecord({name: array for name, array in arrays.items() if name not in hidden})

    @contextmanager
    def _calling(self, purpose: str, server_round: int) -> Iterator[None]:
        """Seed the strategy, and pass on its warnings, which Flower only logs."""
        logger, thread = logging.getLogger("flwr"), threading.get_ident()

        def overhear(record: logging.LogRecord) -> bool:
            is_warning = record.levelno >= logging.WARNING and record.thread == thread
            if is_warning and not (text := record.getMessage()).startswith(_HARMLESS):
                self._notes.append(f"The strategy says: {' '.join(text.split())}")
            return True

        with repeatable(draw_seed(stream(self.seed, purpose, server_round))):
            logger.filters.insert(0, overhear)
            try:
                yield
            finally:
                logger.removeFilter(overhear)


def _unheeded(content: RecordDict) -> Iterator[str]:
    """Yield what a strategy sends that no device acts on."""
    if keys := [key for record in content.config_records.values() for key in record if key not in OBEYED]:
        yield f"Devices ignore {', '.join(keys)} in the strategy's config. They obey lr and proximal-mu."
    if others := list(content.array_records)[1:]:
        yield f"Devices train from the strategy's first ArrayRecord, and ignore {', '.join(others)}."


def _range(name: str, records: list[ArrayRecord]) -> tuple[Matrix, Matrix]:
    values = [view(record[name]) for record in records]
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _is_within(values: Matrix, low: Matrix, high: Matrix) -> bool:
    nearest = np.clip(values, low, high).astype(float)
    return bool(np.allclose(values.astype(float), nearest, rtol=1e-5, atol=0))
