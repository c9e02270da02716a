"""The grid on which a strategy sees one node a device, while each SuperNode gets a message a cohort."""

import math
import time
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from flwr.app import ConfigRecord, Error, Message, MessageType, RecordDict
from flwr.common.constant import ErrorCode
from flwr.serverapp import Grid

from uavfl.client.messages import answer, pack_cohort, unpack_cohort
from uavfl.client.replies import FAILED
from uavfl.core.errors import RunError
from uavfl.server.callbacks import Callback
from uavfl.server.experiment import Experiment
from uavfl.server.grids.inline import BlockingGrid
from uavfl.server.grids.nodes import NoAnswer, NodeRegistry, gist, pause, push
from uavfl.server.grids.recovery import Recovery

# Replies are copied several times on their way, so a cohort's come in batches of about this size. Each
# batch carries the model too, so it has a few devices even if that is large.
BATCH_BYTES, FEW_DEVICES = 1 << 23, 3
GRACE_SECONDS = 15
OFFLINE = "its SuperNode is offline"
REFUSED = "Flower refused the message to its SuperNode, and Flower's log says why"

Outcomes: TypeAlias = dict[int, RecordDict | Error]


class Batch(NamedTuple):
    """Some devices' messages, on their way to the node that hosts them."""

    node: int
    contents: Outcomes


class CohortGrid(BlockingGrid):
    """Wraps Flower's grid. A node's id here is the device's number.

    A node that dies or falls silent costs its devices the round, unless a `recovery` restarts the engine.
    """

    def __init__(
        self, grid: Grid, experiment: Experiment, callback: Callback, recovery: Recovery | None
    ) -> None:
        super().__init__()
        self.round_number = 0
        self._grid, self._recovery, self._settings = grid, recovery, experiment.settings
        self._client_settings = ConfigRecord({"json": experiment.client_settings.model_dump_json()})
        self._batch_size = max(FEW_DEVICES, BATCH_BYTES // (4 * experiment.entries))
        self._slowest_seconds: float | None = None
        self._nodes = NodeRegistry(grid, self._client_settings, self._settings.nodes, callback)
        try:
            self._nodes.assemble()
        except NoAnswer as error:
            if recovery:
                recovery.give_up(0, [], str(error))
            raise

    def get_node_ids(self) -> Iterable[int]:
        """Return every device's number. One whose node is away answers with an error."""
        return range(self._settings.devices.count)

    def exchange(self, messages: list[Message]) -> list[Message]:
        """Send the messages by cohort, and return a reply for each device."""
        contents: Outcomes = {message.metadata.dst_node_id: message.content for message in messages}
        trains = all(message.metadata.message_type == MessageType.TRAIN for message in messages)
        if not trains or len(contents) < len(messages) or not set(contents) <= set(self.get_node_ids()):
            raise RunError("A strategy may send only train messages, at most one at a time to each node.")
        retry = self._recovery.retry(self.round_number) if self._recovery else None
        outcomes: Outcomes = {device: Error(FAILED, cause) for device, cause in (retry or {}).items()}
        batches = self._pack(
            {m: content for m, content in contents.items() if m not in outcomes}, retry is None
        )
        # A retry goes one device at a time, to show which of them brings a worker down.
        for wave in [batches] if retry is None else [[batch] for batch in batches]:
            outcomes |= self._send(wave)
        away = Error(FAILED, OFFLINE)
        return [answer(message, outcomes.get(message.metadata.dst_node_id, away)) for message in messages]

    def _pack(self, contents: Outcomes, together: bool) -> list[Batch]:
        hosts, cohorts = self._nodes.hosts(), self._nodes.cohorts or 1
        members: dict[int, list[int]] = {cohort: [] for cohort in sorted(hosts)}
        for device in sorted(contents):
            members.get(device % cohorts, []).append(device)
        batches = []
        for cohort, devices in members.items():
            count = math.ceil(len(devices) / (self._batch_size if together else 1))
            batches += [
                Batch(hosts[cohort], {m: contents[m] for m in devices[i::count]}) for i in range(count)
            ]
        return batches

    def _send(self, batches: list[Batch]) -> Outcomes:
        outcomes: Outcomes = {}
        waiting: dict[str, Batch] = {}
        for batch in batches:
            content = pack_cohort(batch.contents)
            content["settings"] = self._client_settings
            message = Message(content, batch.node, MessageType.TRAIN, group_id=str(self.round_number))
            if message_id := push(self._grid, message):
                waiting[message_id] = batch
            else:
                outcomes |= dict.fromkeys(batch.contents, Error(FAILED, REFUSED))

        patience_seconds = self._patience_seconds(batches)
        heard_at, slowest_seconds = time.monotonic(), 0.0
        while waiting:
            asked_at = time.monotonic()
            replies = list(self._grid.pull_messages(list(waiting)))
            now = time.monotonic()
            for reply in replies:
                batch = waiting.pop(reply.metadata.reply_to_message_id)
                if reply.has_error():
                    outcomes |= self._lose(batch, _cause(reply.error))
                else:
                    outcomes |= unpack_cohort(reply.content)
                    slowest_seconds = max(slowest_seconds, now - heard_at)
            if replies:
                heard_at = now
            elif now - heard_at > patience_seconds:
                for batch in waiting.values():
                    outcomes |= self._lose(batch, f"its node hung: no reply in {patience_seconds:.0f} s")
                break
            else:
                pause(since=asked_at)
        if slowest_seconds:
            self._slowest_seconds = max(slowest_seconds, self._slowest_seconds or 0)
        return outcomes

    def _patience_seconds(self, batches: list[Batch]) -> float:
        """Return how long all nodes may be silent. A device that can be interrupted gives up much sooner."""
        limit_seconds = self._settings.faults.timeout_seconds
        if self._slowest_seconds is None:
            # A Ray worker starts once, but a SuperNode starts a new process for each message.
            start_seconds = 0 if self._recovery else 3 * self._nodes.slowest_greeting_seconds
            devices = max((len(batch.contents) for batch in batches), default=1)
            return GRACE_SECONDS + start_seconds + limit_seconds * devices
        return GRACE_SECONDS + 2 * limit_seconds + 3 * self._slowest_seconds

    def _lose(self, batch: Batch, cause: str) -> Outcomes:
        if self._recovery:
            self._recovery.give_up(self.round_number, list(batch.contents), cause)
        self._nodes.forget(batch.node)
        return dict.fromkeys(batch.contents, Error(FAILED, cause))


def _cause(error: Error) -> str:
    is_offline = error.code == ErrorCode.NODE_UNAVAILABLE
    return OFFLINE if is_offline else f"its process died or failed ({gist(error)})"
