"""The nodes of a user's app, one for each device, in this process."""

import copy
from collections import Counter
from collections.abc import Iterable
from typing import Any

from flwr.app import Error, Message, MessageType
from flwr.clientapp import ClientApp
from flwr.common.constant import ErrorCode
from flwr.supercore.run import RunNotRunningException

from uavfl.client.compute import repeatable
from uavfl.client.messages import answer
from uavfl.core.errors import InputError
from uavfl.core.plugins import describe
from uavfl.core.randomness import draw_seed, stream
from uavfl.server.apps.host import Host
from uavfl.server.grids.inline import InlineGrid

UNWRAPPED = (
    "The app in app.dir does not go through the channel. In its ServerApp, put "
    "`strategy = uavfl.over_the_air(strategy)` before the strategy is started or handed to Flower."
)


class AppGrid(InlineGrid):
    """Nodes that take turns, even for the threads of Flower's older server, each call with its own seed."""

    def __init__(self, app: ClientApp, host: Host, run_config: dict[str, Any]) -> None:
        super().__init__(app, host.folder.settings.devices.count)
        self._host, self._calls, self.is_closed = host, Counter[tuple[int, str]](), False
        for context in self._contexts:
            context.run_config = dict(run_config)

    def get_node_ids(self) -> Iterable[int]:
        """Return the nodes' ids. After a failure, only this error ends the older server's polling thread."""
        if self.is_closed:
            raise RunNotRunningException
        return super().get_node_ids()

    def exchange(self, messages: list[Message]) -> list[Message]:
        """Return a reply to each message. As on Flower's nodes, an exception becomes an error."""
        return [self._reply(message) for message in messages]

    def _reply(self, message: Message) -> Message:
        node, kind = message.metadata.dst_node_id, message.metadata.message_type
        if kind.partition(".")[0] == MessageType.TRAIN and not self._host.is_joined:
            raise InputError(UNWRAPPED)
        self._calls[node, kind] += 1
        seed = draw_seed(
            stream(self._host.folder.settings.seed, f"app {kind}", self._calls[node, kind], node)
        )
        with repeatable(seed):
            try:  # Copies, since over a network neither side could change what the other holds.
                return copy.deepcopy(self._app(copy.deepcopy(message), self._contexts[node]))
            except Exception as error:
                self._host.warn(f"The ClientApp failed on a {kind} message. {describe(error)}")
                return answer(message, Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, describe(error)))
