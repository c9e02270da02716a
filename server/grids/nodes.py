"""Which SuperNode hosts which cohort. Of P cohorts, number p holds the devices p, p + P, p + 2P, …"""

import textwrap
import time
from typing import NamedTuple, cast

from flwr.app import ConfigRecord, Error, Message, MessageType, RecordDict
from flwr.serverapp import Grid

from uavfl.core.errors import RunError
from uavfl.server.callbacks import Callback
from uavfl.server.config.settings import NodeSettings


class NoAnswer(RunError):
    """A node crashed or stayed silent, as against saying what is wrong with it."""


class Greeting(NamedTuple):
    """A question that a node has yet to answer."""

    node: int
    sent_at: float


class NodeRegistry:
    """Greets each node as it joins or comes back, to learn its cohort and that its data are the server's."""

    def __init__(self, grid: Grid, client: ConfigRecord, settings: NodeSettings, callback: Callback) -> None:
        self._grid, self._client, self._settings, self._callback = grid, client, settings, callback
        self.cohorts = settings.count
        self.slowest_greeting_seconds = 0.0
        self._greetings: dict[str, Greeting] = {}
        self._cohort_of: dict[int, int] = {}
        self._faults: dict[int, str] = {}
        self._warned: set[str] = set()

    def assemble(self) -> None:
        """Wait until every cohort has exactly one node, or raise `RunError` saying what is amiss."""
        deadline = time.monotonic() + self._settings.wait_seconds
        while True:
            asked_at = time.monotonic()
            self._greet()
            if faults := self._take_answers(may_replace=False):
                raise faults[0]
            absent, is_late = self._absent(), time.monotonic() > deadline
            if not absent and (is_late or not self._greetings):
                return
            if is_late:
                count = len(self._cohort_of)
                wanted = f"{count} of {self.cohorts} SuperNodes" if self.cohorts else "no SuperNode"
                raise NoAnswer(
                    f"Too few nodes: {wanted} answered within nodes.wait-seconds "
                    f"({self._settings.wait_seconds:g} s). "
                    f"None has partition-id {', '.join(map(str, absent[:10]))}."
                )
            pause(since=asked_at)

    def hosts(self) -> dict[int, int]:
        """Return the node of each cohort that has one now: of several, the last to join."""
        self._greet()
        while True:
            asked_at = time.monotonic()
            for fault in self._take_answers(may_replace=True):
                self._callback.on_warning(f"{fault} It is left out.")
            self._drop_late_greetings()
            awaited = {greeting.node for greeting in self._greetings.values()} - set(self._faults)
            if not (awaited and self._absent()):
                return {cohort: node for node, cohort in self._cohort_of.items()}
            pause(since=asked_at)

    def forget(self, node: int) -> None:
        """Leave a node out until it has answered a new greeting, since it may come back changed."""
        self._cohort_of.pop(node, None)

    def _absent(self) -> list[int]:
        return sorted(set(range(self.cohorts or 1)) - set(self._cohort_of.values()))

    def _drop_late_greetings(self) -> None:
        """A restart can swallow a greeting. The node gets another, for which no round waits."""
        for message_id, (node, sent_at) in list(self._greetings.items()):
            if time.monotonic() - sent_at > self._settings.wait_seconds:
                del self._greetings[message_id]
                self._faults.setdefault(node, "It did not answer.")

    def _greet(self) -> None:
        """Forget the nodes that have left, and greet those that have no cohort."""
        online = set(self._grid.get_node_ids())
        self._cohort_of = {node: cohort for node, cohort in self._cohort_of.items() if node in online}
        for node in online - set(self._cohort_of) - {greeting.node for greeting in self._greetings.values()}:
            message = Message(RecordDict({"settings": self._client}), node, MessageType.QUERY)
            if message_id := push(self._grid, message):
                self._greetings[message_id] = Greeting(node, time.monotonic())

    def _take_answers(self, *, may_replace: bool) -> list[RunError]:
        """Admit the nodes whose answers are in, and return the faults that are news."""
        faults = []
        for answer in self._grid.pull_messages(list(self._greetings)) if self._greetings else ():
            node, sent_at = self._greetings.pop(answer.metadata.reply_to_message_id)
            if answer.has_error() and node not in self._grid.get_node_ids():
                continue  # It has left, and may come back.
            known_fault = self._faults.pop(node, None)
            if fault := self._admit(node, answer, may_replace):
                self._faults[node] = fault
                if fault != known_fault:
                    kind = NoAnswer if answer.has_error() else RunError
                    faults.append(kind(f"SuperNode {node} can't take part. {fault}"))
            else:
                self.slowest_greeting_seconds = max(self.slowest_greeting_seconds, time.monotonic() - sent_at)
        return faults

    def _admit(self, node: int, answer: Message, may_replace: bool) -> str | None:
        if answer.has_error():
            return gist(answer.error)
        greeting = answer.content["greeting"]
        if greeting["fault"]:
            return str(greeting["fault"])
        cohort, cohorts = cast(int, greeting["cohort"]), cast(int, greeting["cohorts"])
        if cohorts != (self.cohorts or cohorts):
            if not self._settings.count:
                return f"It has num-partitions={cohorts}, but other nodes have {self.cohorts}."
            return (
                f"It has num-partitions={cohorts}, but nodes.count is {self.cohorts}. "
                "Under `flwr run` the federation decides the number of nodes, so leave nodes.count unset."
            )
        rivals = [other for other, claimed in self._cohort_of.items() if claimed == cohort]
        if rivals and not may_replace:
            return f"It claims the same cohort as SuperNode {rivals[0]}: both have partition-id={cohort}."
        self.cohorts, self._cohort_of[node] = cohorts, cohort
        if (warning := str(greeting.get("warning", ""))) and warning not in self._warned:
            self._warned.add(warning)
            self._callback.on_warning(warning)
        return None


def push(grid: Grid, message: Message) -> str | None:
    """Send a message and return its id, or None if Flower refused it, which each grid shows differently."""
    return next(filter(None, grid.push_messages([message])), None)


def pause(since: float) -> None:
    """Wait between polls, by what the last one cost. Flower's own wait is 0.1 s or more on any grid."""
    time.sleep(min(max(10 * (time.monotonic() - since), 0.003), 0.5))


def gist(error: Error) -> str:
    """Return Flower's account of a node's failure, in a line."""
    return textwrap.shorten(str(error.reason), 300, placeholder=" …")
