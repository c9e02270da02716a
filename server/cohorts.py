"""The grid on which a strategy sees one node a device, while each SuperNode gets a message a cohort."""

import math
import time
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from flwr.app import ConfigRecord, Error, Message, MessageType, RecordDict
from flwr.common.constant import ErrorCode
from flwr.serverapp import Grid

from channel.errors import RunError
from client.envelopes import answer, bundle, unbundle
from client.replies import FAILED
from server.events import Listener
from server.experiment import Experiment
from server.grids import BlockingGrid
from server.recovery import Recovery
from server.roster import NoAnswer, Roster, gist, pause, push

# Replies are copied several times on their way, so a cohort's come in parcels of about this size.
PARCEL_BYTES = 1 << 27
GRACE_SECONDS = 15
OFFLINE = "its SuperNode is offline"
REFUSED = "Flower refused the message to its SuperNode, and Flower's log says why"

Outcomes: TypeAlias = dict[int, RecordDict | Error]


class Parcel(NamedTuple):
    """Some devices' messages, on their way to the node that hosts them."""

    node: int
    contents: Outcomes


class CohortGrid(BlockingGrid):
    """Wraps Flower's grid. A node's id here is the device's number.

    A node that dies or falls silent costs its devices the round, unless a `recovery` restarts the engine.
    """

    def __init__(
        self, grid: Grid, experiment: Experiment, listen: Listener, recovery: Recovery | None
    ) -> None:
        super().__init__()
        self.round_number = 0
        self._grid, self._recovery, self._settings = grid, recovery, experiment.settings
        self._task = ConfigRecord({"json": experiment.task.model_dump_json()})
        self._parcel_size = max(1, PARCEL_BYTES // (4 * experiment.entries))
        self._slowest_seconds: float | None = None
        self._roster = Roster(grid, self._task, self._settings.nodes, listen)
        try:
            self._roster.assemble()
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
        parcels = self._pack(
            {m: content for m, content in contents.items() if m not in outcomes}, retry is None
        )
        # A retry goes one device at a time, to show which of them brings a worker down.
        for wave in [parcels] if retry is None else [[parcel] for parcel in parcels]:
            outcomes |= self._send(wave)
        away = Error(FAILED, OFFLINE)
        return [answer(message, outcomes.get(message.metadata.dst_node_id, away)) for message in messages]

    def _pack(self, contents: Outcomes, together: bool) -> list[Parcel]:
        hosts, cohorts = self._roster.hosts(), self._roster.cohorts or 1
        members: dict[int, list[int]] = {cohort: [] for cohort in sorted(hosts)}
        for device in sorted(contents):
            members.get(device % cohorts, []).append(device)
        parcels = []
        for cohort, devices in members.items():
            count = math.ceil(len(devices) / (self._parcel_size if together else 1))
            parcels += [
                Parcel(hosts[cohort], {m: contents[m] for m in devices[i::count]}) for i in range(count)
            ]
        return parcels

    def _send(self, parcels: list[Parcel]) -> Outcomes:
        outcomes: Outcomes = {}
        waiting: dict[str, Parcel] = {}
        for parcel in parcels:
            content = bundle(parcel.contents)
            content["task"] = self._task
            message = Message(content, parcel.node, MessageType.TRAIN, group_id=str(self.round_number))
            if message_id := push(self._grid, message):
                waiting[message_id] = parcel
            else:
                outcomes |= dict.fromkeys(parcel.contents, Error(FAILED, REFUSED))

        patience_seconds = self._patience_seconds(parcels)
        heard_at, slowest_seconds = time.monotonic(), 0.0
        while waiting:
            asked_at = time.monotonic()
            replies = list(self._grid.pull_messages(list(waiting)))
            now = time.monotonic()
            for reply in replies:
                parcel = waiting.pop(reply.metadata.reply_to_message_id)
                if reply.has_error():
                    outcomes |= self._lose(parcel, _cause(reply.error))
                else:
                    outcomes |= unbundle(reply.content)
                    slowest_seconds = max(slowest_seconds, now - heard_at)
            if replies:
                heard_at = now
            elif now - heard_at > patience_seconds:
                for parcel in waiting.values():
                    outcomes |= self._lose(parcel, f"its node hung: no reply in {patience_seconds:.0f} s")
                break
            else:
                pause(since=asked_at)
        if slowest_seconds:
            self._slowest_seconds = max(slowest_seconds, self._slowest_seconds or 0)
        return outcomes

    def _patience_seconds(self, parcels: list[Parcel]) -> float:
        """Return how long all nodes may be silent. A device that can be interrupted gives up much sooner."""
        limit_seconds = self._settings.faults.timeout_seconds
        if self._slowest_seconds is None:
            # A Ray worker starts once, but a SuperNode starts a new process for each message.
            start_seconds = 0 if self._recovery else 3 * self._roster.slowest_greeting_seconds
            devices = max((len(parcel.contents) for parcel in parcels), default=1)
            return GRACE_SECONDS + start_seconds + limit_seconds * devices
        return GRACE_SECONDS + 2 * limit_seconds + 3 * self._slowest_seconds

    def _lose(self, parcel: Parcel, cause: str) -> Outcomes:
        if self._recovery:
            self._recovery.give_up(self.round_number, list(parcel.contents), cause)
        self._roster.forget(parcel.node)
        return dict.fromkeys(parcel.contents, Error(FAILED, cause))


def _cause(error: Error) -> str:
    return (
        OFFLINE if error.code == ErrorCode.NODE_UNAVAILABLE else f"its process died or failed ({gist(error)})"
    )
