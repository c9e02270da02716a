"""Which device of the site each node is."""

from collections.abc import Callable, Iterable

from flwr.app import Message

from uavfl.core.errors import InputError
from uavfl.wrapper.mod import PARTITION_ID
from uavfl.wrapper.replies import metric_in

_ADVICE = f"Give the ClientApp mods=[uavfl.device_mod], and each node a {PARTITION_ID} in its config."


class Roster:
    """Places nodes by the `partition-id` in their replies, or else in the order of their ids.

    On a grid that `is_numbered`, as in our own runs, a node's id is its device's number.
    """

    def __init__(self, devices: int, warn: Callable[[str], None], *, is_numbered: bool = False) -> None:
        self._devices, self._warn, self._is_numbered = devices, warn, is_numbered
        self._places = {node: node for node in range(devices) if is_numbered}
        self._is_by_id: bool | None = None

    def enrol(self, nodes: Iterable[int], replies: list[Message]) -> None:
        """Place the nodes that sent these replies, none of which is an error. `nodes` are all there are."""
        if self._is_numbered:
            return
        claims = {reply.metadata.src_node_id: metric_in(reply, PARTITION_ID) for reply in replies}
        if len(claims) < len(replies):
            raise InputError("A node replied twice in one round, but a device sends one update a round.")
        for node, claim in claims.items():
            if self._is_by_id == (claim is not None):
                raise InputError(f"Some train replies have a {PARTITION_ID}, and others don't. {_ADVICE}")
            self._is_by_id = claim is None
            if claim is not None:
                self._place(node, claim)
        unplaced = sorted({*nodes, *claims} - self._places.keys())
        if self._is_by_id:
            self._warn(
                f"Nodes are placed in the order of their ids, which differs from run to run. {_ADVICE}"
            )
            for node in unplaced:
                self._place(node, len(self._places))
        elif len({self._places[node] for node in claims}) < len(claims):
            raise InputError(f"Two nodes have the same {PARTITION_ID}. Each must be a device of its own.")
        elif len(unplaced) == len(free := {*range(self._devices)} - {*self._places.values()}) == 1:
            self._place(*unplaced, *free)

    def __contains__(self, node: int) -> bool:
        return node in self._places

    def __getitem__(self, node: int) -> int:
        return self._places[node]

    def _place(self, node: int, device: object) -> None:
        if not isinstance(device, int | float) or device not in range(self._devices):
            raise InputError(
                f"A node is device {device}, but the site has the devices 0 to {self._devices - 1}. "
                f"Set devices.count to the number of nodes, and number their {PARTITION_ID} from 0."
            )
        self._places[node] = int(device)
