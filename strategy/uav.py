"""The Flower Strategy that is the UAV."""

import math
from collections.abc import Iterable
from dataclasses import replace
from logging import INFO
from typing import Any, cast

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Message, MessageType, RecordDict
from flwr.common import log
from flwr.serverapp import Grid

from uavfl.channel.signals import Normalised, Signals
from uavfl.client.arrays import changed_numbers, view
from uavfl.client.replies import JAMS, LOUDNESS, MEMORY, SKETCH, UPDATE, WANTS_UPDATE, arrays_of, device_of
from uavfl.core.arrays import Vector
from uavfl.strategy.base import ResumableStrategy, average, in_device_order, sample_shares, shaped_like
from uavfl.strategy.nodes import all_nodes
from uavfl.strategy.optimiser import Optimiser
from uavfl.strategy.settings import ServerSettings
from uavfl.strategy.uplink import RoundRecord, Uplink


class UavStrategy(ResumableStrategy):
    """Asks each device for its signal, and moves the model by what the uplink makes of them.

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
        self._memories: dict[int, ArrayRecord] = {}

    def summary(self) -> None:
        """Log the link."""
        log(INFO, "\t└──> %d devices, %s", self.devices, self.uplink.strategy)

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Broadcast the model to every device."""
        request = ConfigRecord({"lr": self.lr, **config, "server-round": server_round, WANTS_UPDATE: True})
        self._model, self._lr = arrays, cast(float, request["lr"])
        self._sizes = {name: math.prod(array.shape) for name, array in arrays.items() if name in self.trained}
        request.update(self.uplink.begin(server_round, sum(self._sizes.values())))
        shared: dict[str, Any] = {"arrays": arrays, "config": request}
        own = {node: RecordDict({**shared, MEMORY: memory}) for node, memory in self._memories.items()}
        content, nodes = RecordDict(shared), all_nodes(grid, self.devices, self.wait_seconds)
        return [Message(own.get(node, content), node, MessageType.TRAIN) for node in nodes]

    def aggregate(self, number: int, replies: Iterable[Message]) -> tuple[ArrayRecord | None, RoundRecord]:
        """Fly the round, and take the server's step."""
        if not (present := in_device_order(replies)):
            return None, self.uplink.idle()
        devices = np.array([device_of(reply) for reply in present])
        signals = Signals.of(devices, sample_shares(present), map(self._signal, present))
        changed = np.array([changed_numbers(arrays_of(reply), self._model) for reply in present])
        loudness = np.array([reply.content["metrics"].get(LOUDNESS, 1) for reply in present], float)
        jammers = tuple(row for row, reply in enumerate(present) if JAMS in reply.content["metrics"])
        signals = replace(
            signals,
            exact_numbers=changed,
            loudness=loudness if (loudness != 1).any() else None,
            jammers=jammers,
        )
        update, record = self.uplink.round(signals)
        step = self.optimiser.step(self._lr * update)

        values = average(present, [name for name in self._model if name not in self.trained])
        parts = np.split(step, np.cumsum(list(self._sizes.values()))[:-1])
        for name, part in zip(self._sizes, parts, strict=True):
            values[name] = view(self._model[name]).ravel() - part
        told = {
            text for reply in present for text in cast(list[str], reply.content["device"].get("warnings", []))
        }
        metrics, warnings = {"devices": len(present), **record.metrics}, (*record.warnings, *sorted(told))
        return shaped_like(self._model, values), record._replace(metrics=metrics, warnings=warnings)

    def state(self) -> dict[str, Any]:
        """Return the uplink's state, such as where the next plan starts, the optimiser's and the devices'."""
        return {**self.uplink.state, "optimiser": self.optimiser.state, "device_memory": self._memories}

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
        self.uplink.state, self.optimiser.state = state, state.get("optimiser", {})
        self._memories = state.get("device_memory", {})

    def _signal(self, reply: Message) -> tuple[Normalised, Vector | None]:
        """Take a device's signal out of its reply, so that it is not held twice. Keep its memory for it."""
        self._memories.pop(node := reply.metadata.src_node_id, None)
        if MEMORY in reply.content:
            self._memories[node] = reply.content.array_records[MEMORY]
        arrays, metrics = arrays_of(reply), cast(dict[str, float], reply.content["metrics"])
        signal = Normalised(view(arrays.pop(UPDATE)), metrics["mean"], metrics["std"])
        return signal, view(arrays.pop(SKETCH)) if SKETCH in arrays else None
