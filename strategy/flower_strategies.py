"""Building a Flower strategy afresh, and saying beforehand what of it can't work here."""

from collections.abc import Iterator

from flwr.serverapp import strategy as flower
from flwr.serverapp.strategy import FedXgbBagging, FedXgbCyclic, Strategy

from uavfl.core.copying import fresh_copy
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects, as_input_error, resolve
from uavfl.core.randomness import draw_seed, global_seed, stream
from uavfl.strategy.catalogue import FLOWER_STRATEGIES
from uavfl.strategy.settings import BaselineSettings

METRICS = ("num-examples", "train_loss")


def flower_strategy(name: str, settings: BaselineSettings, seed: int, objects: Objects) -> Strategy:
    """Return a fresh Flower strategy: by name, or from a user's class, instance or function."""
    if name in FLOWER_STRATEGIES:
        class_name, arguments = FLOWER_STRATEGIES[name]
        return getattr(flower, class_name)(**arguments(settings))
    thing = resolve("strategy", name, objects)
    with as_input_error(f"strategy: building {name!r}"), global_seed(draw_seed(stream(seed, "strategy"))):
        again, built = (thing(), thing()) if callable(thing) else (thing, thing)
    if not isinstance(built, Strategy):
        raise InputError(
            f"strategy = {name!r} must be a planner, which is a function of one Problem, or a "
            f"flwr.serverapp.strategy.Strategy. It gave {type(built).__module__}.{type(built).__name__}."
        )
    for layer in layers_of(built):
        if fault := _fault(layer):
            raise InputError(f"strategy = {name!r} can't run: {fault}.")
    # A function may hand out the same object each time, or wrap it, and a trial must not inherit its state.
    is_shared = {*map(id, layers_of(built))} & {*map(id, layers_of(again))}
    return fresh_copy(built) if is_shared else built


def strategy_warnings(strategy: Strategy) -> Iterator[str]:
    """Yield the parts of a user's strategy that are never called."""
    for layer in layers_of(strategy):
        for method in ("start", "aggregate_evaluate"):
            code = getattr(getattr(layer, method), "__module__", "")
            is_needed = method == "aggregate_evaluate" and type(layer).__bases__ == (Strategy,)
            if not (code.startswith(("flwr.", "uavfl.")) or is_needed):
                yield (
                    f"{type(layer).__name__}.{method} is never called, as uavfl runs and tests the "
                    "model. Put what changes the training in configure_train or aggregate_train."
                )


def layers_of(strategy: Strategy, wrappers: tuple[int, ...] = ()) -> Iterator[Strategy]:
    """Yield a strategy and those that it wraps."""
    yield strategy
    wrappers = (*wrappers, id(strategy))
    for value in vars(strategy).values():
        if isinstance(value, Strategy) and id(value) not in wrappers:
            yield from layers_of(value, wrappers)


def _fault(layer: Strategy) -> str | None:
    if isinstance(layer, FedXgbBagging | FedXgbCyclic):
        return f"{type(layer).__name__} combines XGBoost's trees, and devices train a PyTorch model"
    for argument in ("weighted_by_key", "train_loss_key"):
        if (key := getattr(layer, argument, METRICS[0])) not in METRICS:
            return f"its {argument} is {key!r}, and devices report only {' and '.join(METRICS)}"
    if isinstance(layer, flower.FedAvg) and not 0 < layer.fraction_train <= 1:
        return f"its fraction_train is {layer.fraction_train}, and must be above 0 and at most 1"
    return None
