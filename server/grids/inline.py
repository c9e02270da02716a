"""A base for Flower grids of our own, and the grid that runs a ClientApp in this process."""

import uuid
from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

from flwr.app import Context, Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid
from flwr.supercore.run import Run

from uavfl.client.messages import assume_server_identity


class BlockingGrid(Grid):
    """A grid that delivers the messages it was given only when their replies are asked for."""

    def __init__(self) -> None:
        self._run = Run.create_empty(0)
        self._pushed: dict[str, Message] = {}

    @abstractmethod
    def exchange(self, messages: list[Message]) -> list[Message]:
        """Return one reply to each message, in the same order."""

    def set_run(self, run: Run) -> None:
        """Set the run that this grid serves."""
        self._run = run

    @property
    def run(self) -> Run:
        """The run that this grid serves."""
        return self._run

    def create_message(
        self, content: RecordDict, message_type: str, dst_node_id: int, group_id: str, ttl: Any = None
    ) -> Message:
        """Return a new message."""
        return Message(content, dst_node_id, message_type, ttl=ttl, group_id=group_id)

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        """Keep messages, and return their ids."""
        kept = {str(uuid.uuid4()): message for message in messages}
        for message_id, message in kept.items():
            vars(message.metadata)["_message_id"] = message_id  # As Flower's grids do: it has no setter.
        self._pushed |= kept
        return list(kept)

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        """Deliver kept messages, and return their replies."""
        return self.exchange([self._pushed.pop(key) for key in message_ids if key in self._pushed])

    def send_and_receive(self, messages: Iterable[Message], *, timeout: float | None = None) -> list[Message]:
        """Return a reply to each message. The run's own time limits apply, not `timeout`."""
        return self.pull_messages(self.push_messages(messages))


class InlineGrid(BlockingGrid):
    """Nodes that are all served by one ClientApp in this process, one message after another."""

    def __init__(self, app: ClientApp, nodes: int) -> None:
        super().__init__()
        assume_server_identity()
        self._app = app
        self._contexts = [
            Context(0, node, {"partition-id": node, "num-partitions": nodes}, RecordDict(), {})
            for node in range(nodes)
        ]

    def get_node_ids(self) -> Iterable[int]:
        """Return the nodes' ids, which are their partition ids."""
        return range(len(self._contexts))

    def exchange(self, messages: list[Message]) -> list[Message]:
        """Call the app on each message."""
        return [self._app(message, self._contexts[message.metadata.dst_node_id]) for message in messages]
