"""The strategy that puts another on the air."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from logging import INFO, WARNING
from pathlib import Path
from typing import Any

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord
from flwr.common import log
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Result, Strategy

from uavfl.channel.site import Site
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects
from uavfl.server.apps.host import HOST, Host
from uavfl.server.apps.pairing import record_start
from uavfl.server.callbacks import Callback
from uavfl.server.capacity import check_memory, check_scale
from uavfl.server.config.request import Overrides
from uavfl.server.config.settings import Settings
from uavfl.server.config.wrapped import Wrapper
from uavfl.server.startup import check_flights
from uavfl.server.store.folder import CLAIMED_COLUMNS
from uavfl.server.store.locks import check_unused, new_folder
from uavfl.strategy.flower_strategies import check_enough_nodes, name_of
from uavfl.strategy.legacy import FromLegacy, unwrapped
from uavfl.strategy.nodes import all_nodes
from uavfl.strategy.uplink import RoundRecord
from uavfl.wrapper.probe import Probe, Setup
from uavfl.wrapper.record import AppRecorder, is_cut_off, new_record, set_aside
from uavfl.wrapper.replies import model_in
from uavfl.wrapper.rounds import Rounds
from uavfl.wrapper.settings import AppRequest


class Warnings(Callback):
    """Puts each warning in Flower's log once, and keeps it for the report. A `host` shows it too."""

    def __init__(self, host: Host | None) -> None:
        self.texts, self._host = list[str](), host

    def on_warning(self, text: str) -> None:
        if text not in self.texts:
            self.texts.append(text)
            log(WARNING, "uavfl: %s", text)
            if self._host:
                self._host.warn(text)


class OverTheAir(Strategy, Wrapper):
    """Hands `strategy` replies that all hold the server's estimate of their weighted mean.

    In an app that `app.dir` names, the settings and the folder are those of the run that is its host.
    """

    def __init__(self, strategy: Strategy, settings: Overrides, out: str | Path | None) -> None:
        self._host = HOST.get()
        self.strategy, self._out, self._warnings = strategy, None if self._host else out, Warnings(self._host)
        if not is_cut_off(self._out):
            check_unused(self._out)
        self._request = AppRequest(settings, self._warnings.on_warning, self._host)
        self.link, self.scheme = self._request.draft.strategy, self._request.draft.scheme
        self.given, self.objects = self._request.given, self._request.objects
        self._link: Rounds | None = None
        self._uncopied: list[object] = []
        self._final = ArrayRecord()
        self._is_joined, self._flown, self._told = False, dict[int, RoundRecord](), list[str]()
        self._record: AppRecorder | None = None
        self._path: Path | None = None
        self._rounds, self._nodes_prefix = self._request.draft.rounds, ""
        if type(strategy).start is not Strategy.start:
            self._warnings.on_warning(f"{type(strategy).__name__}.start is not called: Flower's own is.")

    @property
    def own(self) -> Any:
        """The strategy as the user wrote it."""
        return unwrapped(self.strategy)

    def join(self, settings: Settings, site: Site, objects: Objects, trained: frozenset[str]) -> None:
        """Use the channel of one of our own runs, which also keeps the record."""
        if self._out is not None:
            self._told.append("over_the_air's out has no effect here, as the run has a folder of its own.")
        self._is_joined, self._out, probe = True, None, Probe(self.strategy, self._uncopied)
        self._link = Rounds(self.strategy, settings, site, objects, probe, self._told.append, trained)

    def record(self, number: int) -> RoundRecord:
        """Return the record of a round of the run that it joined."""
        record = self._flown.pop(number, None) or self._rounds_so_far.idle(number)
        told, self._told[:] = dict.fromkeys([*record.warnings, *self._told]), []
        return record._replace(warnings=tuple(told))

    @property
    def state(self) -> dict[str, Any]:
        """What one round of the run that it joined hands to the next."""
        return self._rounds_so_far.state

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        self._rounds_so_far.state = state

    def summary(self) -> None:
        """Log the link, and the strategy's own summary."""
        log(INFO, "\t├──> %s, by %s", name_of(self.strategy), self._request.draft.strategy)
        self.strategy.summary()

    def start(
        self,
        grid: Grid,
        initial_arrays: ArrayRecord,
        num_rounds: int = 3,
        timeout: float = 3600,
        train_config: ConfigRecord | None = None,
        evaluate_config: ConfigRecord | None = None,
        evaluate_fn: Callable[[int, ArrayRecord], MetricRecord | None] | None = None,
    ) -> Result:
        """Run Flower's loop, and keep its record. `emulated-seconds` or a host overrides `num_rounds`."""

        def evaluate(number: int, arrays: ArrayRecord) -> MetricRecord | None:
            return self.tested(evaluate_fn(number, arrays)) if evaluate_fn else None

        # With a test on the server, the nodes' own must not share its columns.
        draft, self._nodes_prefix = self._request.draft, "nodes_" if evaluate_fn else ""
        self._rounds = draft.rounds if draft.emulated_seconds or self._host else num_rounds
        with self.running():
            configs = (train_config, evaluate_config)
            return super().start(
                grid, initial_arrays, self._rounds, timeout, *configs, evaluate_fn and evaluate
            )

    def fixed_rounds(self, rounds: int | None) -> int:
        """Take the length of a loop that can't be changed, if it is known. Return the last round, or 0."""
        draft = self._request.draft
        if self._is_joined:
            return 0
        if rounds is None and (self._host or self._out is not None or draft.emulated_seconds):
            raise InputError("To keep a record or the time, the strategy must run in Server.fit(num_rounds).")
        if (self._host or draft.emulated_seconds) and rounds != draft.rounds:
            advice = f"rounds = {rounds}, or take num_rounds from the run config's num-server-rounds"
            raise InputError(
                f"The app's ServerConfig has num_rounds = {rounds}, but the settings come to {draft.rounds} "
                f"rounds. Set {advice if self._host else f'num_rounds = {draft.rounds}'}."
            )
        self._rounds = rounds or self._rounds
        return rounds or 0

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> list[Message]:
        """Return the strategy's messages."""
        if (self._host or self._out is not None) and self._path is None:
            cause = "app.dir" if self._host else "out="
            raise InputError(
                f"With {cause}, call start on what over_the_air returned: that keeps the record."
            )
        self._final = arrays
        if self._host and server_round == 1:
            record_start(self._host.folder, "model", (array.data for array in arrays.values()))
        if self._record:
            self._record.end_round()
        if server_round == 1 and not self._is_joined:
            self._link = None
        if self._link is None and self._request.is_counted:
            draft = self._request.draft
            all_nodes(grid, draft.devices.count, draft.nodes.wait_seconds)
        self._started, self._grid = time.perf_counter(), grid
        messages = list(self.strategy.configure_train(server_round, arrays, config, grid))
        clients = self.strategy.clients if isinstance(self.strategy, FromLegacy) else ()
        self._uncopied[:] = self, grid, *clients
        self._setup = Setup(arrays, config, list(grid.get_node_ids()))
        self._model, self._asked = model_in(messages), [message.metadata.dst_node_id for message in messages]
        return messages

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Fly the round. Return the strategy's model, and its metrics with the channel's figures."""
        done = self._rounds_so_far.aggregate(
            server_round, self._setup, self._model, self._asked, list(replies), self._grid
        )
        self._final = done.model or self._final
        if self._is_joined:  # Another strategy may stand between this one and the run.
            self._flown[server_round] = done.record
        if self._record:
            self._record.add_round(server_round, done, self._started)
        figures = {name: np.asarray(value).item() for name, value in done.figures.items()}
        own = {name: done.metrics[name] for name in CLAIMED_COLUMNS if name in done.metrics}
        return done.model, MetricRecord({**done.metrics, **figures, **own})

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Return the strategy's messages. Testing takes no airtime."""
        return self.strategy.configure_evaluate(server_round, arrays, config, grid)

    def aggregate_evaluate(self, server_round: int, replies: Iterable[Message]) -> MetricRecord | None:
        """Return the strategy's metrics."""
        return self.tested(self.strategy.aggregate_evaluate(server_round, replies), self._nodes_prefix)

    def tested(self, metrics: MetricRecord | None, prefix: str = "") -> MetricRecord | None:
        """Add a test's figures to the record, and return them."""
        if self._record:
            self._record.add_metrics(metrics, prefix)
        return metrics

    @property
    def _rounds_so_far(self) -> Rounds:
        self._link = self._link or self._open()
        return self._link

    def _open(self) -> Rounds:
        """Lay the site out. That waits for the first replies, as nodes register one by one."""
        request, warn = self._request, self._warnings.on_warning
        request.warn_of_defaults(warn)
        settings, site = request.load(len(list(self._grid.get_node_ids())) or 1)
        settings = settings.model_copy(update={"rounds": self._rounds})
        check_memory(settings, sum(values.size for values in self._model.values()))
        for warning in check_scale(settings):
            warn(warning)
        if not self._host:
            check_flights([(settings, site)], request.objects, self._warnings)
        probe = Probe(self.strategy, self._uncopied)
        link = Rounds(
            self.strategy, settings, site, request.objects, probe, warn, is_numbered=bool(self._host)
        )
        if self._host:
            self._record = AppRecorder(self._host.folder, link.roster, self._host.callback)
        elif self._path:
            folder = new_record(self._path, settings, site, name_of(self.strategy))
            self._record = AppRecorder(folder, link.roster, Callback())
        return link

    @contextmanager
    def running(self) -> Iterator[None]:
        """Keep the record of a run from its start to its end, and then write the report."""
        with self._folder() as self._path:
            try:
                yield
                if self._link:
                    self._link.check_heard()
            except BaseException as error:
                if self._record:
                    self._record.close(self._final, self._warnings.texts, error)
                raise
            else:
                if self._record:
                    self._record.close(self._final, self._warnings.texts, None)
                if self._record and not self._host:
                    from uavfl.reporting.page import write_report

                    log(INFO, "The report is %s", write_report(self._record.folder))
            finally:
                self._record = self._path = None

    def _folder(self) -> AbstractContextManager[Path | None]:
        if self._host:
            if self._host.is_joined:
                raise InputError(
                    "The app in app.dir starts a strategy twice, but a run records one training."
                )
            check_enough_nodes(self.strategy, self._request.draft.devices.count)
            self._host.is_joined = True
            return nullcontext(self._host.folder.path)
        if self._out is not None and is_cut_off(self._out):
            self._warnings.on_warning(
                f"The unfinished record that was in out is now in {set_aside(self._out)}."
            )
        return nullcontext() if self._out is None else new_folder(self._out, "app")
