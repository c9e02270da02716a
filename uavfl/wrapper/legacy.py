"""What `over_the_air` returns for a strategy of Flower's older API: a shell round the same wrapper."""

import inspect
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, cast

from flwr.app import ConfigRecord, Error
from flwr.common import EvaluateIns, FitIns, Parameters, Scalar
from flwr.server import ClientManager, Server
from flwr.server.client_proxy import ClientProxy
from flwr.server.strategy import Strategy
from flwr.serverapp import Grid

from uavfl.client.messages import answer, assume_server_identity
from uavfl.server.apps.host import HOST
from uavfl.strategy.flower_strategies import layers_of
from uavfl.strategy.legacy import (
    Adapter,
    FromLegacy,
    ManagerGrid,
    content_of,
    node_of,
    numbers_of,
    to_arrays,
    to_parameters,
)
from uavfl.wrapper.replies import LEFT_OUT
from uavfl.wrapper.strategy import OverTheAir

Metrics = dict[str, Scalar]


class LegacyOverTheAir(Strategy, Adapter):
    """Sends training through the wrapper `strategy`. All else goes straight to the user's strategy."""

    def __init__(self, strategy: OverTheAir) -> None:
        self.strategy, self._running, self._last_round, self._has_test = strategy, ExitStack(), 0, False

    def __getattr__(self, name: str) -> Any:
        """A user's own Server may read and set its strategy's attributes."""
        if name.startswith("_") or name == "strategy":
            raise AttributeError(name)
        return getattr(self._own, name)

    def __setattr__(self, name: str, value: object) -> None:
        if name.startswith("_") or name == "strategy":
            super().__setattr__(name, value)
        else:
            setattr(self._own, name, value)

    def __repr__(self) -> str:
        return f"over_the_air({self._own!r})"

    def initialize_parameters(self, client_manager: ClientManager) -> Parameters | None:
        """Begin a run, and return the strategy's initial model."""
        server, rounds = _calling_server()
        self._last_round = self.strategy.fixed_rounds(rounds)
        self._has_test = any(getattr(layer, "evaluate_fn", None) for layer in layers_of(self._own))
        self._running.enter_context(self.strategy.running())
        if host := HOST.get():
            host.ending.push(self._running)
            if server:  # Nodes share the app's modules, so they must take turns in a fixed order.
                server.set_max_workers(1)
        with self._step():
            return self._own.initialize_parameters(client_manager)

    def configure_fit(
        self, server_round: int, parameters: Parameters, client_manager: ClientManager
    ) -> list[tuple[ClientProxy, FitIns]]:
        """Return the strategy's instructions."""
        assume_server_identity()
        with self._step():
            self._names, grid = getattr(client_manager, "names", ()), cast(Grid, ManagerGrid(client_manager))
            arrays = to_arrays(parameters, self._names)
            self._sent = self.strategy.configure_train(server_round, arrays, ConfigRecord(), grid)
            if not self._sent:  # The server will cancel the round, which still takes its time.
                self.strategy.aggregate_train(server_round, [])
            return self._adapter.instructions

    def aggregate_fit(
        self, server_round: int, results: list[Any], failures: list[Any]
    ) -> tuple[Parameters | None, Metrics]:
        """Fly the round. Return the strategy's model, and its metrics with the channel's figures."""
        with self._step():
            sent = {message.metadata.dst_node_id: message for message in self._sent}
            replies = [answer(sent[node_of(proxy)], content_of(own, self._names)) for proxy, own in results]
            # An exception does not say whose it is.
            causes = (str(own[1].status.message if isinstance(own, tuple) else own) for own in failures)
            error = Error(LEFT_OUT, " Or: ".join(sorted(set(causes))[:3]))
            silent = sorted(sent.keys() - {node_of(proxy) for proxy, _ in results}) if failures else []
            replies += [answer(sent[node], error) for node in silent]
            model, metrics = self.strategy.aggregate_train(server_round, replies)
            every: dict[str, Any] = {**self._adapter.other_metrics, **(metrics or {})}
            return None if model is None else to_parameters(model), every

    def evaluate(self, server_round: int, parameters: Parameters) -> tuple[float, Metrics] | None:
        """Return the strategy's test on the server."""
        with self._step():
            if (outcome := self._own.evaluate(server_round, parameters)) is not None:
                self._has_test = True
                self.strategy.tested(numbers_of({**outcome[1], "loss": outcome[0]}))
            return outcome

    def configure_evaluate(
        self, server_round: int, parameters: Parameters, client_manager: ClientManager
    ) -> list[tuple[ClientProxy, EvaluateIns]]:
        """Return the strategy's instructions. With none, the round is over."""
        with self._step():
            instructions = self._own.configure_evaluate(server_round, parameters, client_manager)
        if not instructions and server_round == self._last_round:
            self._running.close()
        return instructions

    def aggregate_evaluate(
        self, server_round: int, results: list[Any], failures: list[Any]
    ) -> tuple[float | None, Metrics]:
        """Return the strategy's loss and metrics."""
        with self._step():
            loss, metrics = self._own.aggregate_evaluate(server_round, results, failures)
            self.strategy.tested(numbers_of({**(metrics or {}), "loss": loss}), "nodes_" * self._has_test)
        if server_round == self._last_round:
            self._running.close()
        return loss, metrics

    @property
    def _adapter(self) -> FromLegacy:
        return cast(FromLegacy, self.strategy.strategy)

    @property
    def _own(self) -> Strategy:
        return self.strategy.own

    @contextmanager
    def _step(self) -> Iterator[None]:
        """End the run with any error, since that API tells a strategy of no end."""
        try:
            yield
        except BaseException:
            with self._running:
                raise


def _calling_server() -> tuple[Server | None, int | None]:
    """Return the server whose `fit` is calling, and its `num_rounds`. Flower does not tell a strategy."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name == "fit" and isinstance(frame.f_locals.get("self"), Server):
            return frame.f_locals["self"], frame.f_locals.get("num_rounds")
    return None, None
