"""One run of a wrapped app: each round's replies go through the uplink, and then to the app's strategy."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from flwr.app import ArrayRecord, Message, MetricRecord
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy

from uavfl.channel.air import REPORTED_SCALARS
from uavfl.channel.signals import Signals
from uavfl.channel.site import Site
from uavfl.client.encoding import Device, Memory, signal_of
from uavfl.core.arrays import Matrix, Vector
from uavfl.core.plugins import Objects
from uavfl.core.randomness import global_seed, stream
from uavfl.core.threads import one_thread
from uavfl.server.config.parts import build_uplink
from uavfl.server.config.settings import Settings
from uavfl.server.silence import nobody_replied
from uavfl.server.store.clock import Clock
from uavfl.strategy.catalogue import OwnPlanner
from uavfl.strategy.flower_strategies import name_of
from uavfl.strategy.scheme import overrides
from uavfl.strategy.uplink import RoundRecord
from uavfl.wrapper.averaging import only_averages, weighting_key
from uavfl.wrapper.buffers import running_statistics
from uavfl.wrapper.doubts import Doubts
from uavfl.wrapper.mod import PARTITION_ID
from uavfl.wrapper.probe import Probe, Setup
from uavfl.wrapper.replies import arrays_in, failed, flagged, holding, metric_in, shares_by
from uavfl.wrapper.roster import Roster
from uavfl.wrapper.updates import Updates, has_diverged

DROPPED_OUT = "dropped out"
TOO_SHORT = (
    "A signal has only two or three numbers, so little of it goes over the air. Its mean and its standard "
    "deviation are side information, and reach the server exactly. The channel's figures say little."
)


class Round(NamedTuple):
    """What the strategy made of a round, and the channel's `figures`. `missing` gives causes by node."""

    model: ArrayRecord | None
    metrics: MetricRecord
    figures: dict[str, float]
    record: RoundRecord
    missing: dict[int, str]


class Rounds:
    """The site, the uplink, and all that one round hands to the next.

    `trained` is given in our own runs, which know the arrays that travel. There, devices drop out by
    themselves, and an update is a change over the learning rate, as for every other strategy.
    """

    def __init__(
        self,
        strategy: Strategy,
        settings: Settings,
        site: Site,
        objects: Objects,
        probe: Probe,
        warn: Callable[[str], None],
        trained: frozenset[str] | None = None,
        is_numbered: bool = False,
    ) -> None:
        self._strategy, self._settings, self._probe, self._warn = strategy, settings, probe, warn
        self._uplink, self._memories = build_uplink(settings, site, objects), dict[int, Memory]()
        self._clock = Clock(settings, has_planner=self._uplink.planner is not None)
        self._trained, self._lr = trained, settings.train.lr if trained else 1
        self.roster = Roster(len(site.ids), warn, is_numbered=is_numbered or bool(trained))
        self._doubts = Doubts()
        self._buffers, self._travelled, self._layout = set[str](), set(trained or ()), list[str]()
        self._causes, self._has_heard = list[str](), False

    @property
    def state(self) -> dict[str, Any]:
        """What a checkpoint of one of our own runs must hold."""
        from uavfl.strategy.base import attributes_of  # It brings torch, which a user's app may lack.

        planner = {} if self._planner_owner is None else attributes_of(self._planner_owner, "planner.")
        return {**self._uplink.state, **planner, "device_memory": self._memories}

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        from uavfl.strategy.base import restore_attributes

        self._uplink.state, self._memories = state, state.get("device_memory", {})
        if self._planner_owner is not None:
            restore_attributes(self._planner_owner, "planner.", state)

    def idle(self, number: int) -> RoundRecord:
        """Return the record of a round in which no reply arrived."""
        self._uplink.begin(number, 0)
        return self._uplink.idle()

    def check_heard(self) -> None:
        """Fail a run in which nodes were asked, and none ever sent an update."""
        if self._causes and not self._has_heard:
            raise nobody_replied(self._causes, self._settings)

    def aggregate(
        self,
        number: int,
        setup: Setup,
        model: Mapping[str, Matrix],
        asked: Iterable[int],
        replies: list[Message],
        grid: Grid,
    ) -> Round:
        """Finish a round in which `model` was sent to the nodes `asked`."""
        self.roster.enrol(grid.get_node_ids(), [reply for reply in replies if reply.has_content()])
        replies = [self._screened(number, reply, model) for reply in replies]
        errors = [reply for reply in replies if reply.has_error()]
        present = sorted((reply for reply in replies if reply.has_content()), key=self._device)
        self._note_buffers(model, present)
        updates = Updates(model, present, self._buffers, self._travelled)
        self._travelled |= updates.before.keys()

        wanted, void = self._uplink.begin(number, updates.entries), set[str]()
        if updates.entries:
            shares, void = self._shares(number, setup, updates, errors)
            self._note_layout(list(updates.before))
            signals = self._signals(number, updates, shares, wanted)
            update, record = self._uplink.round(signals)
            if self._uplink.planner and 1 < signals.entries <= REPORTED_SCALARS:
                self._warn(TOO_SHORT)
            arrays = updates.applied(self._lr * update)
            for doubt in () if self._trained else self._doubts(updates, shares, arrays):
                self._warn(doubt)
            present = [holding(reply, arrays) for reply in present]
        else:
            record = self._uplink.idle()
        for warning in record.warnings:
            self._warn(warning)
        figures = {"devices": len(present), **record.metrics}
        figures["emulated_seconds"] = self._clock.advance(figures.get("airtime_seconds"))
        missing = self._missing(asked, replies)
        self._has_heard |= bool(present)
        self._causes += [] if self._has_heard else missing.values()

        new, metrics = self._strategy.aggregate_train(number, [*present, *errors])
        kept = {name: value for name, value in (metrics or {}).items() if name not in {PARTITION_ID, *void}}
        return Round(new, MetricRecord(kept), figures, record, missing)

    def _signals(self, number: int, updates: Updates, shares: Vector, asked: Mapping[str, int]) -> Signals:
        """Do the devices' part, of which the app's own ClientApp knows nothing."""
        scheme = self._uplink.scheme if overrides(self._uplink.scheme, "encode") else None

        def view(reply: Message) -> Device:
            device, examples = (
                self._device(reply),
                metric_in(reply, weighting_key(self._strategy) or "num-examples"),
            )
            return Device(
                self._settings.seed,
                number,
                self._memories.setdefault(device, {}),
                device,
                cast(int, examples or 1),
            )

        with global_seed(0), one_thread():
            sent = (
                signal_of(updates.of(reply) / self._lr, scheme, view(reply), asked)
                for reply in updates.replies
            )
            signals = Signals.of(np.array([*map(self._device, updates.replies)]), shares, sent)
        return replace(signals, exact_numbers=np.array([*map(updates.exact_numbers, updates.replies)]))

    @property
    def _planner_owner(self) -> object | None:
        return self._uplink.planner.owner if isinstance(self._uplink.planner, OwnPlanner) else None

    def _note_layout(self, names: list[str]) -> None:
        """Empty the scheme's memories if other arrays travel than before: their entries no longer match."""
        if self._layout and names != self._layout:
            state = self._uplink.state
            held = {"device.memory": any(self._memories.values()), "server.memory": state["server_memory"]}
            self._uplink.state, self._memories = state | {"server_memory": {}}, {}
            if reset := " and ".join(name for name in held if held[name]):
                self._warn(
                    f"Other arrays travel than before, such as {min({*names} ^ {*self._layout} or names)!r}, "
                    f"as when a layer is unfrozen. So {reset} had to be reset. What was kept there is lost, "
                    "such as unsent parts of updates, or the sums that uav-stream had heard."
                )
        self._layout = names

    def _device(self, reply: Message) -> int:
        return self.roster[reply.metadata.src_node_id]

    def _screened(self, number: int, reply: Message, model: Mapping[str, Matrix]) -> Message:
        """Return the reply, or an error in its place if the device sends nothing."""
        if reply.has_error():
            return reply
        chance, seed = self._settings.faults.dropout, self._settings.seed
        if (
            chance
            and not self._trained
            and stream(seed, "dropout", number, self._device(reply)).random() < chance
        ):
            return failed(reply, DROPPED_OUT)
        return failed(reply, "its model holds NaN or infinity") if has_diverged(reply, model) else reply

    def _note_buffers(self, model: Mapping[str, Matrix], replies: list[Message]) -> None:
        """Once a buffer, always one: Flower's averaging turns a counter into floats."""
        self._buffers |= (set(model) if self._trained else running_statistics(model)) - self._travelled
        for arrays in map(arrays_in, replies):
            self._buffers |= {name for name, array in arrays.items() if np.dtype(array.dtype).kind != "f"}
            if arrays.keys() <= self._buffers:
                self._warn("Replies hold only whole numbers or running statistics, so nothing is on the air.")

    def _shares(
        self, number: int, setup: Setup, updates: Updates, errors: list[Message]
    ) -> tuple[Vector, set[str]]:
        """Return the devices' shares of the sum, and the strategy's metrics that a sum can't give."""
        replies, key = updates.replies, weighting_key(self._strategy)
        if key and only_averages(self._strategy):
            return shares_by(key, replies), set()
        key, equal = key or "num-examples", np.full(len(replies), 1 / len(replies))
        candidates = [equal] if metric_in(replies[0], key) is None else [shares_by(key, replies), equal]
        candidates += flagged(candidates[0], replies)
        verdict = self._probe.verdict(number, setup, updates, errors, candidates)
        name = name_of(self._strategy)
        for metric in sorted(verdict.metrics):
            self._warn(f"{name}'s metric {metric!r} needs each device's own update, so it is left out.")
        for variable in sorted(verdict.state):
            self._warn(
                f"{name} keeps something of each device's own update in {variable!r}. Over the air every "
                "reply holds the same estimate, so that is not the devices', nor is whatever rests on it."
            )
        return verdict.shares, verdict.metrics

    def _missing(self, asked: Iterable[int], replies: list[Message]) -> dict[int, str]:
        causes = dict.fromkeys(asked, "no reply in time")
        for reply in replies:
            causes.pop(node := reply.metadata.src_node_id, None)
            if reply.has_error():
                causes[node] = " ".join((reply.error.reason or f"error {reply.error.code}").split())
        if not self._trained and any(cause != DROPPED_OUT for cause in causes.values()):
            self._warn("Some nodes failed, or replied with NaN or infinity. Rounds went on without them.")
        return causes
