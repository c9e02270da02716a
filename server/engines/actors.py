"""The grid for a Ray cluster that others share. Flower's own back end would reserve every core of it."""

from collections.abc import Callable, Iterable
from typing import Any

import ray
from flwr.app import Context, Error, Message, RecordDict
from flwr.common.constant import ErrorCode
from ray.exceptions import RayError

from uavfl.client.app import cohort_app
from uavfl.client.messages import answer, assume_server_identity
from uavfl.core.plugins import Objects
from uavfl.server.engines.cluster import Pool
from uavfl.server.grids.inline import BlockingGrid


class Worker:
    """Runs the ClientApp for some of the nodes, on one core."""

    def __init__(self, enter: Callable[[], Objects], nodes: int) -> None:
        self._app, self._nodes = cohort_app(enter), nodes

    def reply(self, message: Message) -> Message:
        """Return a node's reply."""
        node = message.metadata.dst_node_id
        config: Any = {"partition-id": node, "num-partitions": self._nodes}
        return self._app(message, Context(0, node, config, RecordDict(), {}))


class ActorGrid(BlockingGrid):
    """Nodes that share a pool's workers. As on Flower's grids, pulling waits for no reply."""

    def __init__(self, enter: Callable[[], Objects], nodes: int, pool: Pool) -> None:
        super().__init__()
        assume_server_identity()
        worker: Any = ray.remote(num_cpus=1, num_gpus=pool.gpu_share)(Worker)
        self._nodes, self._workers = nodes, [worker.remote(enter, nodes) for _ in range(pool.workers)]
        self._results: dict[str, Any] = {}

    def get_node_ids(self) -> Iterable[int]:
        """Return the nodes' ids, which are their partition ids."""
        return range(self._nodes)

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        """Hand messages to their nodes' workers, and return their ids."""
        keys = super().push_messages(messages)
        for key in keys:
            worker = self._workers[self._pushed[key].metadata.dst_node_id % len(self._workers)]
            self._results[key] = worker.reply.remote(self._pushed[key])
        return keys

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        """Return those of the replies that are ready."""
        asked = {self._results[key]: key for key in message_ids if key in self._results}
        ready, _ = ray.wait(list(asked), num_returns=len(asked), timeout=0)
        return super().pull_messages(asked[result] for result in ready)

    def send_and_receive(self, messages: Iterable[Message], *, timeout: float | None = None) -> list[Message]:
        """Wait for a reply to each message."""
        return super().pull_messages(self.push_messages(messages))

    def exchange(self, messages: list[Message]) -> list[Message]:
        """Wait for the replies to pushed messages. A worker that died or failed gives an error."""
        replies = []
        for message in messages:
            try:
                replies.append(ray.get(self._results.pop(message.metadata.message_id)))
            except RayError as error:
                cause = getattr(error, "cause", None) or error
                replies.append(answer(message, Error(ErrorCode.UNKNOWN, f"{type(cause).__name__}: {cause}")))
        return replies
