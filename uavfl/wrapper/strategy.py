"""The strategy that puts another on the air."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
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
from uavfl.server.callbacks import Callback
from uavfl.server.capacity import check_memory, check_scale
from uavfl.server.config.request import Overrides
from uavfl.server.config.settings import Settings
from uavfl.server.config.wrapped import Wrapper
from uavfl.server.startup import check_flights
from uavfl.server.store.locks import check_unused, new_folder
from uavfl.strategy.flower_strategies import layers_of
from uavfl.strategy.nodes import all_nodes
from uavfl.strategy.uplink import RoundRecord
from uavfl.wrapper.averaging import refuse_known
from uavfl.wrapper.probe import Probe, Setup
from uavfl.wrapper.record import AppRecorder, is_cut_off, set_aside
from uavfl.wrapper.replies import model_in
from uavfl.wrapper.rounds import Rounds
from uavfl.wrapper.settings import AppRequest


def over_the_air(strategy: Strategy, settings: Overrides = None, out: str | Path | None = None) -> Strategy:
    """Return a Flower strategy like `strategy`, but whose nodes' updates reach it through the channel.

    Args:
        settings: Those of the site, the flight, the radio and the planner. `strategy` names the planner.
        out: A new or empty folder, for the record of the run and its report. If it holds the record of an
            app that did not finish, that is moved aside.

    Raises:
        InputError: A setting is not acceptable, or the strategy needs each device's own update. That may
            show only in a round.
    """
    if not isinstance(strategy, Strategy):
        raise InputError(
            "over_the_air wraps an instance of flwr.serverapp.strategy.Strategy, such as FedAvg(), "
            f"not {strategy!r}."
        )
    if any(isinstance(layer, OverTheAir) for layer in layers_of(strategy)):
        raise InputError("That strategy is on the air already.")
    refuse_known(strategy)
    if not is_cut_off(out):
        check_unused(out)
    return OverTheAir(strategy, settings, out)


class Warnings(Callback):
    """Puts each warning in Flower's log once, and keeps it for the report."""

    def __init__(self) -> None:
        self.texts: list[str] = []

    def on_warning(self, text: str) -> None:
        if text not in self.texts:
            self.texts.append(text)
            log(WARNING, "uavfl: %s", text)


class OverTheAir(Strategy, Wrapper):
    """Hands `strategy` replies that all hold the server's estimate of their weighted mean."""

    def __init__(self, strategy: Strategy, settings: Overrides, out: str | Path | None) -> None:
        self.strategy, self._out, self._warnings = strategy, out, Warnings()
        self._request = AppRequest(settings, self._warnings.on_warning)
        self.link, self.scheme = self._request.draft.strategy, self._request.draft.scheme
        self.given, self.objects = self._request.given, self._request.objects
        self._link: Rounds | None = None
        self._uncopied: list[object] = []
        self._is_joined, self._flown, self._told = False, dict[int, RoundRecord](), list[str]()
        self._record: AppRecorder | None = None
        self._path: Path | None = None
        self._rounds, self._nodes_prefix = self._request.draft.rounds, ""
        if type(strategy).start is not Strategy.start:
            self._warnings.on_warning(f"{type(strategy).__name__}.start is not called: Flower's own is.")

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
        log(INFO, "\t├──> %s, by %s", type(self.strategy).__name__, self._request.draft.strategy)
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
        """Run Flower's own loop, and keep its record. `emulated-seconds` overrides `num_rounds`."""

        def evaluate(number: int, arrays: ArrayRecord) -> MetricRecord | None:
            return self._tested(evaluate_fn(number, arrays)) if evaluate_fn else None

        # With a test on the server, the nodes' own must not share its columns.
        draft, self._nodes_prefix = self._request.draft, "nodes_" if evaluate_fn else ""
        self._rounds = draft.rounds if draft.emulated_seconds else num_rounds
        with self._recording():
            configs = (train_config, evaluate_config)
            result = super().start(
                grid, initial_arrays, self._rounds, timeout, *configs, evaluate_fn and evaluate
            )
            self._final = result.arrays or initial_arrays
            if self._link:
                self._link.check_heard()
        return result

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Return the strategy's messages."""
        if self._out is not None and self._path is None:
            raise InputError("With out=, call start on what over_the_air returned: that keeps the record.")
        if self._record:
            self._record.end_round()
        if server_round == 1 and not self._is_joined:
            self._link = None
        if self._link is None and self._request.is_counted:
            draft = self._request.draft
            all_nodes(grid, draft.devices.count, draft.nodes.wait_seconds)
        self._started, self._grid = time.perf_counter(), grid
        self._uncopied[:] = self, grid
        messages = list(self.strategy.configure_train(server_round, arrays, config, grid))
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
        if self._is_joined:  # Another strategy may stand between this one and the run.
            self._flown[server_round] = done.record
        if self._record:
            self._record.add_round(server_round, done, self._started)
        figures = {name: np.asarray(value).item() for name, value in done.figures.items()}
        return done.model, MetricRecord({**done.metrics, **figures})

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Return the strategy's messages. Testing takes no airtime."""
        return self.strategy.configure_evaluate(server_round, arrays, config, grid)

    def aggregate_evaluate(self, server_round: int, replies: Iterable[Message]) -> MetricRecord | None:
        """Return the strategy's metrics."""
        return self._tested(self.strategy.aggregate_evaluate(server_round, replies), self._nodes_prefix)

    def _tested(self, metrics: MetricRecord | None, prefix: str = "") -> MetricRecord | None:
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
        check_flights([(settings, site)], request.objects, self._warnings)
        link = Rounds(
            self.strategy, settings, site, request.objects, Probe(self.strategy, self._uncopied), warn
        )
        if self._path:
            self._record = AppRecorder(self._path, settings, site, link.roster, type(self.strategy).__name__)
        return link

    @contextmanager
    def _recording(self) -> Iterator[None]:
        if self._out is None:
            yield
            return
        from uavfl.reporting.page import write_report

        if is_cut_off(self._out):
            self._warnings.on_warning(
                f"The unfinished record that was in out is now in {set_aside(self._out)}."
            )
        with new_folder(self._out, "app") as self._path:
            try:
                yield
            except BaseException as error:
                if self._record:
                    self._record.close(ArrayRecord(), self._warnings.texts, error)
                raise
            else:
                if self._record:
                    self._record.close(self._final, self._warnings.texts, None)
                    log(INFO, "The report is %s", write_report(self._record.folder))
            finally:
                self._record = self._path = None
