"""A strategy of Flower's older API, `flwr.server.strategy`, behind the interface of the Message API."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MessageType, MetricRecord, RecordDict
from flwr.common import Code, FitIns, FitRes, Parameters, Status, parameters_to_ndarrays
from flwr.server import ClientManager, SimpleClientManager
from flwr.server.client_proxy import ClientProxy
from flwr.server.compat.grid_client_proxy import GridClientProxy
from flwr.server.strategy import Strategy as LegacyStrategy
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy

from uavfl.core.errors import InputError

EXAMPLES = "num-examples"
# The keys of a config that the two APIs spell differently.
_RESPELT = {"proximal_mu": "proximal-mu", "server_round": "server-round"}


class Adapter:
    """Stands between the two APIs. It holds nothing that must last from one round to the next."""

    strategy: Any


class ManagerGrid:
    """What a strategy asks of a grid, answered by a client manager."""

    def __init__(self, manager: ClientManager) -> None:
        self.manager = manager

    def get_node_ids(self) -> list[int]:
        """Return the ids of the manager's clients."""
        return [node_of(proxy) for proxy in list(self.manager.all().values())]


class GridManager(SimpleClientManager):
    """A client for each of a grid's nodes. `names` are those of the model's arrays, which that API drops."""

    def __init__(self, grid: Grid, names: Sequence[str]) -> None:
        super().__init__()
        self.grid, self.names = grid, names
        for node in grid.get_node_ids():
            self.register(GridClientProxy(node, grid, 0))


class FromLegacy(Strategy, Adapter):
    """Translates a round's training. Evaluation is left to whoever runs the rounds.

    Attributes:
        instructions: What the strategy last asked of its clients.
        other_metrics: Those of its last metrics that are no numbers, which a MetricRecord can't hold.
    """

    weighted_by_key = EXAMPLES

    def __init__(self, strategy: LegacyStrategy) -> None:
        self.strategy, self.other_metrics = strategy, dict[str, Any]()
        self.instructions: list[tuple[ClientProxy, FitIns]] = []
        self._manager: ClientManager | None = None
        self._proxies: dict[int, ClientProxy] = {}

    @property
    def clients(self) -> list[object]:
        """The manager and its clients, which a copy of the strategy must share."""
        return [self._manager, *self._proxies.values()]

    def summary(self) -> None:
        """Log nothing, as that API has no summary."""

    def manager_for(self, grid: Grid | ManagerGrid, names: Sequence[str]) -> ClientManager:
        """Return the client manager, which stays the same from round to round."""
        if isinstance(grid, ManagerGrid):
            self._manager = grid.manager
        elif not (isinstance(self._manager, GridManager) and self._manager.grid is grid):
            self._manager = GridManager(grid, names)
        return self._manager

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> list[Message]:
        """Return a message for each of the strategy's instructions."""
        self._names, parameters = list(arrays), to_parameters(arrays)
        manager = self.manager_for(grid, self._names)
        self.instructions = list(self.strategy.configure_fit(server_round, parameters, manager) or ())
        proxies = [*manager.all().values(), *(proxy for proxy, _ in self.instructions)]
        self._proxies = {node_of(proxy): proxy for proxy in proxies}
        models, messages = {id(parameters): arrays}, []
        for proxy, ins in self.instructions:
            if id(ins.parameters) not in models:
                models[id(ins.parameters)] = to_arrays(ins.parameters, self._names)
            own = ConfigRecord({_RESPELT.get(key, key): value for key, value in ins.config.items()})
            content = RecordDict({"arrays": models[id(ins.parameters)], "config": own})
            messages.append(Message(content, node_of(proxy), MessageType.TRAIN))
        return messages

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Return the strategy's model and metrics. As under Flower's server, it sees no cancelled round."""
        if not self.instructions:
            return None, None
        results, failures = [], list[Any]()
        for reply in replies:
            if reply.has_error():
                failures.append(RuntimeError(reply.error.reason))
            else:
                results.append((self._proxies[reply.metadata.src_node_id], _result_in(reply.content)))
        parameters, metrics = self.strategy.aggregate_fit(server_round, results, failures)
        numbers = numbers_of(metrics)
        self.other_metrics = {name: value for name, value in (metrics or {}).items() if name not in numbers}
        return to_arrays(parameters, self._names) if parameters else None, numbers

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> list[Message]:
        """Send nothing."""
        return []

    def aggregate_evaluate(self, server_round: int, replies: Iterable[Message]) -> None:
        """Report nothing."""


def unwrapped(strategy: Any) -> Any:
    """Return the strategy as its author wrote it."""
    return strategy.strategy if isinstance(strategy, FromLegacy) else strategy


def node_of(proxy: ClientProxy) -> int:
    """Return a client's node id. Only the clients of `start_server` have none."""
    return int(proxy.cid) if proxy.cid.isdecimal() else hash(proxy.cid) % 2**63


def to_parameters(arrays: ArrayRecord) -> Parameters:
    """Return a model in the older API's form."""
    return Parameters([array.data for array in arrays.values()], "numpy.ndarray")


def to_arrays(parameters: Parameters, names: Sequence[str] = ()) -> ArrayRecord:
    """Return a model under these names, or numbered if it has not as many arrays."""
    try:
        values = parameters_to_ndarrays(parameters)
    except (ValueError, EOFError):
        raise InputError(
            f"The model's tensors, of the type {parameters.tensor_type!r}, are not NumPy arrays. "
            "Make them with flwr.common.ndarrays_to_parameters."
        ) from None
    keys = names if len(names) == len(values) else map(str, range(len(values)))
    return ArrayRecord({key: Array(own) for key, own in zip(keys, values, strict=True)})


def numbers_of(metrics: Mapping[str, Any] | None) -> MetricRecord:
    """Return the metrics that are numbers, be they Python's, NumPy's or PyTorch's."""
    plain = {
        name: own.item() if getattr(own, "ndim", None) == 0 else own for name, own in (metrics or {}).items()
    }
    return MetricRecord(
        {
            name: int(own) if isinstance(own, Integral) else float(own)
            for name, own in plain.items()
            if isinstance(own, Real) and not isinstance(own, bool)
        }
    )


def content_of(result: FitRes, names: Sequence[str]) -> RecordDict:
    """Return a client's result as a reply would hold it. `fit` has its metrics, whatever their types."""
    metrics = MetricRecord({**numbers_of(result.metrics), EXAMPLES: result.num_examples})
    own = ConfigRecord({**result.metrics})
    return RecordDict({"arrays": to_arrays(result.parameters, names), "metrics": metrics, "fit": own})


def _result_in(content: RecordDict) -> FitRes:
    numbers: dict[str, Any] = dict(content.metric_records["metrics"])
    examples = numbers.pop(EXAMPLES)
    metrics: dict[str, Any] = dict(content.config_records.get("fit", numbers))
    return FitRes(
        Status(Code.OK, "Success"), to_parameters(content.array_records["arrays"]), examples, metrics
    )
