"""The names that the setting `strategy` may have."""

import inspect
from collections.abc import Callable
from typing import Any

from client.plugins import Given, is_reference, resolve
from strategy.planners import PLANNERS
from strategy.planners.problem import Planner
from strategy.settings import BaselineSettings

ERROR_FREE = "error-free"

# Flower's class, and its arguments given the `baseline` settings.
FLOWER_STRATEGIES: dict[str, tuple[str, Callable[[BaselineSettings], dict[str, float]]]] = {
    "fedavg": ("FedAvg", lambda _: {}),
    "fedavgm": ("FedAvgM", lambda settings: {"server_momentum": settings.server_momentum}),
    "fedadam": ("FedAdam", lambda settings: {"eta": settings.server_lr}),
    "fedyogi": ("FedYogi", lambda settings: {"eta": settings.server_lr}),
    "fedadagrad": ("FedAdagrad", lambda settings: {"eta": settings.server_lr}),
    "fedprox": ("FedProx", lambda settings: {"proximal_mu": settings.proximal_mu}),
    "fedmedian": ("FedMedian", lambda _: {}),
    "fedtrimmedavg": ("FedTrimmedAvg", lambda _: {}),
    "krum": ("Krum", lambda _: {}),
}

STRATEGIES = (*PLANNERS, ERROR_FREE, *FLOWER_STRATEGIES)


def find_planner(name: str, given: Given) -> Planner | None:
    """Return the planner of this name, or None if the strategy has an ideal link."""
    if name not in PLANNERS and not is_reference(name):
        return None
    thing = resolve("strategy", PLANNERS.get(name, name), given)
    is_planner = callable(thing) and not inspect.isclass(thing) and not _needs_no_argument(thing)
    return thing if is_planner else None


def _needs_no_argument(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError):
        return False
    return True
