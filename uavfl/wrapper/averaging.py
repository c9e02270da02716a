"""What can be told of a strategy from its code alone, without calling it."""

import ast
import inspect
import textwrap
from typing import Any

from flwr.server import strategy as legacy
from flwr.serverapp import strategy as flower
from flwr.serverapp.strategy import FedAvg, Strategy
from flwr.serverapp.strategy.strategy_utils import aggregate_metricrecords

from uavfl.core.errors import InputError
from uavfl.strategy.flower_strategies import layers_of, name_of
from uavfl.strategy.legacy import unwrapped

_CLIPS = "it clips each. Clip on the client's side"
# By the name of Flower's class, in either API.
_NEEDS = {
    "FedMedian": "it takes their median",
    "FedTrimmedAvg": "it sorts them to trim the extremes",
    **dict.fromkeys(("Krum", "MultiKrum", "Bulyan"), "it measures the distances between them"),
    "QFedAvg": "it takes the norm of each",
    "DifferentialPrivacyServerSideFixedClipping": _CLIPS,
    "DifferentialPrivacyServerSideAdaptiveClipping": _CLIPS,
    **dict.fromkeys(("FedXgbBagging", "FedXgbNnAvg"), "it collects their trees"),
    "FedXgbCyclic": "it takes their trees",
}
_AVERAGING = [
    getattr(api, name)
    for api in (flower, legacy)
    for name in ("Strategy", "FedAvg", "FedAvgM", "FedAdam", "FedYogi", "FedAdagrad")
]


def refusal(strategy: object, reason: str) -> InputError:
    """Return the error for a strategy that a sum can't serve."""
    return InputError(
        f"{name_of(strategy)} can't work over the air, where the server hears only the weighted sum of "
        f"the updates. It needs each device's own update: {reason}."
    )


def refuse_known(strategy: Strategy | legacy.Strategy) -> None:
    """Refuse at once one of Flower's own that is known to need more than the sum."""
    method = getattr(type(strategy), _aggregation(strategy))
    owner = getattr(method, "__qualname__", "").partition(".")[0]
    if owner in _NEEDS and method.__module__.startswith("flwr."):
        raise refusal(strategy, _NEEDS[owner])


def weighting_key(strategy: Strategy) -> str | None:
    """Return the metric by which a strategy, or one that it wraps, says that it weights the replies."""
    return next(
        filter(None, (getattr(layer, "weighted_by_key", None) for layer in layers_of(strategy))), None
    )


def only_averages(strategy: Strategy) -> bool:
    """Return whether nothing but Flower's own averaging ever sees the replies."""
    own, name = unwrapped(strategy), _aggregation(unwrapped(strategy))
    is_plain = isinstance(own, FedAvg) and own.train_metrics_aggr_fn is aggregate_metricrecords
    if not (is_plain or isinstance(own, legacy.FedAvg)):  # The older API's function sees only metrics.
        return False
    owners = [vars(owner) for owner in (own, *type(own).__mro__) if owner not in _AVERAGING]
    passing = (_passes_on(owner[name], name) for owner in owners if name in owner)
    return not any("_check_and_log_replies" in owner for owner in owners) and all(passing)


def _aggregation(strategy: object) -> str:
    return "aggregate_fit" if isinstance(strategy, legacy.Strategy) else "aggregate_train"


def _passes_on(method: Any, name: str) -> bool:
    """Return whether the method `name` does nothing with its replies but hand them to `super()`."""
    try:
        function = ast.parse(textwrap.dedent(inspect.getsource(method))).body[0]
    except (OSError, TypeError, SyntaxError):
        return False
    if (
        not isinstance(function, ast.FunctionDef)
        or hasattr(method, "__wrapped__")
        or len(function.args.args) < 3
    ):
        return False
    nodes, replies = list(ast.walk(function)), function.args.args[2].arg
    calls = [n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func) == f"super().{name}"]
    passed = [value for call in calls for value in (*call.args, *(own.value for own in call.keywords))]
    return all(node in passed for node in nodes if isinstance(node, ast.Name) and node.id == replies)
