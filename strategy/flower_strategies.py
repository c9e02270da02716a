"""Building a Flower strategy afresh, and saying beforehand what of it can't work here."""

from collections.abc import Iterator
from typing import Any

from flwr.server import strategy as legacy
from flwr.serverapp import strategy as flower
from flwr.serverapp.strategy import FedXgbBagging, FedXgbCyclic, Strategy

from uavfl.core.copying import fresh_copy
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects, as_input_error, resolve
from uavfl.core.randomness import draw_seed, global_seed, stream
from uavfl.strategy.catalogue import FLOWER_STRATEGIES
from uavfl.strategy.legacy import Adapter, FromLegacy, unwrapped
from uavfl.strategy.settings import BaselineSettings

METRICS = ("num-examples", "train_loss")
# The attributes, in either API, that make a strategy wait until it has so many nodes to train.
LEAST_NODES = ("min_train_nodes", "min_available_nodes", "min_fit_clients", "min_available_clients")

AnyStrategy = Strategy | legacy.Strategy
_TREES = FedXgbBagging | FedXgbCyclic | legacy.FedXgbBagging | legacy.FedXgbCyclic | legacy.FedXgbNnAvg


def flower_strategy(name: str, settings: BaselineSettings, seed: int, objects: Objects) -> Strategy:
    """Return a fresh Flower strategy: by name, or from a user's class, instance or function."""
    if name in FLOWER_STRATEGIES:
        class_name, arguments = FLOWER_STRATEGIES[name]
        return getattr(flower, class_name)(**arguments(settings))
    thing = resolve("strategy", name, objects)
    with as_input_error(f"strategy: building {name!r}"), global_seed(draw_seed(stream(seed, "strategy"))):
        again, built = (thing(), thing()) if callable(thing) else (thing, thing)
    if not isinstance(built, AnyStrategy):
        raise InputError(
            f"strategy = {name!r} must be a planner, which is a function of one Problem, or a "
            "flwr.serverapp.strategy.Strategy or flwr.server.strategy.Strategy. "
            f"It gave {type(built).__module__}.{type(built).__name__}."
        )
    for layer in layers_of(built):
        if fault := _fault(layer):
            raise InputError(f"strategy = {name!r} can't run: {fault}.")
    # A function may hand out the same object each time, or wrap it, and a trial must not inherit its state.
    is_shared = {*map(id, layers_of(built))} & {*map(id, layers_of(again))}
    fresh = fresh_copy(built) if is_shared else built
    return fresh if isinstance(fresh, Strategy) else FromLegacy(fresh)


def strategy_warnings(strategy: Strategy) -> Iterator[str]:
    """Yield the parts of a user's strategy that are never called."""
    for layer in layers_of(strategy):
        is_older = isinstance(layer, legacy.Strategy)
        methods = ("evaluate", "evaluate_fn") if is_older else ("start",)
        is_bare = type(layer).__bases__ in ((Strategy,), (legacy.Strategy,))
        places = "configure_fit or aggregate_fit" if is_older else "configure_train or aggregate_train"
        for method in () if isinstance(layer, Adapter) else (*methods, "aggregate_evaluate"):
            code = getattr(layer, method, None)
            is_needed = is_bare and method.endswith("evaluate")
            if code and not (getattr(code, "__module__", "").startswith(("flwr.", "uavfl.")) or is_needed):
                yield (
                    f"{type(layer).__name__}.{method} is never called, as uavfl runs and tests the "
                    f"model. Put what changes the training in {places}."
                )


def layers_of(strategy: AnyStrategy, wrappers: tuple[int, ...] = ()) -> Iterator[Any]:
    """Yield a strategy and those that it wraps."""
    yield strategy
    wrappers = (*wrappers, id(strategy))
    for value in vars(strategy).values():
        if isinstance(value, AnyStrategy) and id(value) not in wrappers:
            yield from layers_of(value, wrappers)


def name_of(strategy: object) -> str:
    """Return the name of a user's class."""
    return type(unwrapped(strategy)).__name__


def check_enough_nodes(strategy: Strategy, devices: int) -> None:
    """Refuse a strategy that would wait for ever for more nodes, or never sample any."""
    for layer in layers_of(strategy):
        for name in (*LEAST_NODES, "min_evaluate_nodes"):
            if (least := getattr(layer, name, 0)) > devices:
                raise InputError(f"The app's strategy has {name} = {least}, but devices.count is {devices}.")


def _fault(layer: AnyStrategy) -> str | None:
    if isinstance(layer, _TREES):
        return f"{type(layer).__name__} combines XGBoost's trees, and devices train a PyTorch model"
    if isinstance(layer, legacy.QFedAvg):
        return "the older QFedAvg needs a test of its own. Use flwr.serverapp.strategy.QFedAvg"
    for argument in ("weighted_by_key", "train_loss_key"):
        if (key := getattr(layer, argument, METRICS[0])) not in METRICS:
            return f"its {argument} is {key!r}, and devices report only {' and '.join(METRICS)}"
    if isinstance(layer, flower.FedAvg) and not 0 < layer.fraction_train <= 1:
        return f"its fraction_train is {layer.fraction_train}, and must be above 0 and at most 1"
    return None
