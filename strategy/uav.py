"""The Flower Strategy that is the UAV."""

import math
from collections.abc import Iterable
from logging import INFO
from typing import Any, cast

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Message, MessageType, MetricRecord, RecordDict
from flwr.common import log
from flwr.serverapp import Grid

from uavfl.channel.signals import pack, symbol_count
from uavfl.client.arrays import view
from uavfl.client.replies import SKETCH, UPDATE, WANTS_UPDATE, arrays_of, device_of, metric_of
from uavfl.core.arrays import Vector
from uavfl.core.threads import one_thread
from uavfl.strategy.base import ResumableStrategy, average, in_device_order, sample_shares, shaped_like
from uavfl.strategy.nodes import all_nodes
from uavfl.strategy.optimiser import Optimiser
from uavfl.strategy.settings import ServerSettings
from uavfl.strategy.uplinks.base import Signals, Uplink


class UavStrategy(ResumableStrategy):
    """Asks each device for its normalised update, and moves the model by what the uplink delivers of them.

    Args:
        devices: How many nodes to wait for, for at most `wait_seconds`.
        trained: The arrays that travel over the air. Buffers and frozen parameters are averaged exactly.
    """

    def __init__(
        self,
        uplink: Uplink,
        devices: int,
        trained: frozenset[str],
        lr: float,
        wait_seconds: float,
        optimiser: Optimiser | None = None,
    ) -> None:
        self.optimiser = optimiser or Optimiser(ServerSettings())
        self.uplink, self.devices, self.trained = uplink, devices, trained
        self.lr, self.wait_seconds = lr, wait_seconds

    def summary(self) -> None:
        """Log the link."""
        log(INFO, "\t└──> %d devices, %s", self.devices, type(self.uplink).__name__)

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Broadcast the model to every device."""
        request = ConfigRecord({"lr": self.lr, **config, "server-round": server_round, WANTS_UPDATE: True})
        self._model, self._lr = arrays, cast(float, request["lr"])
        self._sizes = {name: math.prod(array.shape) for name, array in arrays.items() if name in self.trained}
        request.update(self.uplink.begin(server_round, sum(self._sizes.values())))
        content = RecordDict({"arrays": arrays, "config": request})
        nodes = all_nodes(grid, self.devices, self.wait_seconds)
        return [Message(content, node, MessageType.TRAIN) for node in nodes]

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Fly the round, and return the new model with the flight's figures."""
        self.last_flight, self.warnings = None, ()
        present = in_device_order(replies)
        if not present:
            self.last_flight = self.uplink.idle()
            self.warnings = self.last_flight.warnings if self.last_flight else ()
            return None, None
        shares = sample_shares(present)
        signals = self._signals(present, shares)
        with one_thread():
            estimate, self.last_flight = self.uplink.deliver(signals)
        self.warnings = self.last_flight.warnings if self.last_flight else ()
        step = self.optimiser.step(self._lr * (estimate + shares @ metric_of(present, "mean")))

        values = average(present, [name for name in self._model if name not in self.trained])
        parts = np.split(step, np.cumsum(list(self._sizes.values()))[:-1])
        for name, part in zip(self._sizes, parts, strict=True):
            values[name] = view(self._model[name]).ravel() - part
        metrics = self.last_flight.metrics if self.last_flight else {}
        return shaped_like(self._model, values), MetricRecord({"devices": len(present), **metrics})

    def state(self) -> dict[str, Any]:
        """Return the uplink's state, such as where the next plan starts from, and the optimiser's."""
        return {**self.uplink.state, "optimiser": self.optimiser.state}

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
        self.uplink.state, self.optimiser.state = state, state.get("optimiser", {})

    def _signals(self, replies: list[Message], shares: Vector) -> Signals:
        entries = sum(self._sizes.values())
        symbols = np.empty((len(replies), symbol_count(entries)), np.complex64)
        records = [arrays_of(reply) for reply in replies]
        for row, record in zip(symbols, records, strict=True):
            row[:] = pack(view(record.pop(UPDATE)))  # Taken out, so that no update is held twice.
        sketches = [view(record[SKETCH]) for record in records if SKETCH in record]
        devices = np.array([device_of(reply) for reply in replies])
        weights = shares * metric_of(replies, "std")
        return Signals(devices, symbols, entries, weights, np.array(sketches) if sketches else None)
