"""What can be told of a strategy from its code alone, without calling it."""

import ast
import inspect
import textwrap
from typing import Any

from flwr.serverapp import strategy as flower
from flwr.serverapp.strategy import FedAvg, Strategy
from flwr.serverapp.strategy.strategy_utils import aggregate_metricrecords

from uavfl.core.errors import InputError
from uavfl.strategy.flower_strategies import layers_of

_NEEDS: dict[type[Strategy], str] = {
    flower.FedMedian: "it takes their median",
    flower.FedTrimmedAvg: "it sorts them to trim the extremes",
    flower.MultiKrum: "it measures the distances between them",
    flower.Bulyan: "it measures the distances between them",
    flower.QFedAvg: "it takes the norm of each",
    flower.DifferentialPrivacyServerSideFixedClipping: "it clips each. Clip on the client's side",
    flower.DifferentialPrivacyServerSideAdaptiveClipping: "it clips each. Clip on the client's side",
    flower.FedXgbBagging: "it collects their trees",
    flower.FedXgbCyclic: "it takes their trees",
}
_AVERAGING = (FedAvg, flower.FedAvgM, flower.FedAdam, flower.FedYogi, flower.FedAdagrad)


def refusal(strategy: Strategy, reason: str) -> InputError:
    """Return the error for a strategy that a sum can't serve."""
    return InputError(
        f"{type(strategy).__name__} can't work over the air, where the server hears only the weighted sum of "
        f"the updates. It needs each device's own update: {reason}."
    )


def refuse_known(strategy: Strategy) -> None:
    """Refuse at once one of Flower's own that is known to need more than the sum."""
    for kind, reason in _NEEDS.items():
        if type(strategy).aggregate_train is kind.aggregate_train:
            raise refusal(strategy, reason)


def weighting_key(strategy: Strategy) -> str | None:
    """Return the metric by which a strategy, or one that it wraps, says that it weights the replies."""
    return next(
        filter(None, (getattr(layer, "weighted_by_key", None) for layer in layers_of(strategy))), None
    )


def only_averages(strategy: Strategy) -> bool:
    """Return whether nothing but Flower's own averaging ever sees the replies."""
    if not isinstance(strategy, FedAvg) or strategy.train_metrics_aggr_fn is not aggregate_metricrecords:
        return False
    owners = [vars(owner) for owner in (strategy, *type(strategy).__mro__) if owner not in _AVERAGING]
    methods = [own["aggregate_train"] for own in owners if "aggregate_train" in own]
    return not any("_check_and_log_replies" in own for own in owners) and all(map(_passes_on, methods))


def _passes_on(method: Any) -> bool:
    """Return whether an `aggregate_train` does nothing with its replies but hand them to `super()`."""
    try:
        function = ast.parse(textwrap.dedent(inspect.getsource(method))).body[0]
    except (OSError, TypeError, SyntaxError):
        return False
    if method is Strategy.aggregate_train:
        return True
    if (
        not isinstance(function, ast.FunctionDef)
        or hasattr(method, "__wrapped__")
        or len(function.args.args) != 3
    ):
        return False
    nodes, replies = list(ast.walk(function)), function.args.args[2].arg
    calls = [n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func) == "super().aggregate_train"]
    passed = [value for call in calls for value in (*call.args, *(own.value for own in call.keywords))]
    return all(node in passed for node in nodes if isinstance(node, ast.Name) and node.id == replies)
