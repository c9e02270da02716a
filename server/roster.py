"""Which SuperNode hosts which cohort. Of P cohorts, number p holds the devices p, p + P, p + 2P, …"""

import textwrap
import time
from collections import Counter
from typing import cast

from flwr.app import ConfigRecord, Error, Message, MessageType, RecordDict
from flwr.serverapp import Grid

from channel.errors import RunError
from server.events import Listener, Notice
from server.settings import NodeSettings


class NoAnswer(RunError):
    """A node crashed or stayed silent, as against saying what is wrong with it."""


class Roster:
    """Greets each node once, to learn its cohort and that its data are the server's."""

    def __init__(self, grid: Grid, task: ConfigRecord, settings: NodeSettings, listen: Listener) -> None:
        self._grid, self._task, self._settings, self._listen = grid, task, settings, listen
        self.cohorts = settings.count
        self.losses = Counter[int]()
        self._greetings: dict[str, int] = {}
        self._greeted: set[int] = set()
        self._claims: dict[int, int] = {}

    def assemble(self) -> None:
        """Wait until every cohort has exactly one node, or raise `RunError` saying what is amiss."""
        deadline = time.monotonic() + self._settings.wait_seconds
        while True:
            if faults := self._greet():
                raise faults[0]
            absent = [cohort for cohort in range(self.cohorts or 1) if cohort not in self._claims.values()]
            if not absent and not self._greetings:
                return
            if time.monotonic() > deadline:
                if not absent:
                    return
                wanted = (
                    f"{len(self._claims)} of {self.cohorts} SuperNodes" if self.cohorts else "no SuperNode"
                )
                raise NoAnswer(
                    f"Too few nodes: {wanted} answered within nodes.wait-seconds "
                    f"({self._settings.wait_seconds:g} s). "
                    f"None has partition-id {', '.join(map(str, absent[:10]))}."
                )
            time.sleep(0.02)

    def hosts(self) -> dict[int, int]:
        """Return the node of each cohort that has one now. A restarted node rejoins once it has answered."""
        for fault in self._greet(may_replace=True):
            self._listen(Notice(f"{fault} It is left out."))
        online = set(self._grid.get_node_ids())
        ranked = sorted((node for node in self._claims if node in online), key=self.losses.__getitem__)
        return {self._claims[node]: node for node in reversed(ranked)}

    def _greet(self, *, may_replace: bool = False) -> list[RunError]:
        """Greet new nodes, take the answers that are in, and return what is wrong with them."""
        for node in set(self._grid.get_node_ids()) - self._greeted:
            self._greeted.add(node)
            greeting = Message(RecordDict({"task": self._task}), node, MessageType.QUERY)
            self._greetings.update(dict.fromkeys(self._grid.push_messages([greeting]), node))
        faults = []
        for answer in self._grid.pull_messages(list(self._greetings)) if self._greetings else ():
            node = self._greetings.pop(answer.metadata.reply_to_message_id)
            if answer.has_error() and node not in self._grid.get_node_ids():
                self._greeted.remove(node)  # It has left, and may come back.
            elif fault := self._admit(node, answer, may_replace):
                kind = NoAnswer if answer.has_error() else RunError
                faults.append(kind(f"SuperNode {node} can't take part. {fault}"))
        return faults

    def _admit(self, node: int, answer: Message, may_replace: bool) -> str | None:
        if answer.has_error():
            return gist(answer.error)
        greeting = answer.content["greeting"]
        if greeting["fault"]:
            return str(greeting["fault"])
        cohort, cohorts = cast(int, greeting["cohort"]), cast(int, greeting["cohorts"])
        if cohorts != (self.cohorts or cohorts):
            source = "nodes.count is" if self._settings.count else "other nodes have"
            return f"It has num-partitions={cohorts}, but {source} {self.cohorts}."
        rivals = [other for other, claimed in self._claims.items() if claimed == cohort]
        if rivals and not may_replace:
            return f"It claims the same cohort as SuperNode {rivals[0]}: both have partition-id={cohort}."
        self.cohorts, self._claims[node] = cohorts, cohort
        return None


def gist(error: Error) -> str:
    """Return Flower's account of a node's failure, in a line."""
    return textwrap.shorten(str(error.reason), 300, placeholder=" …")
