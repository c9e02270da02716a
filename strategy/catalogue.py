"""The names that the setting `strategy` may have."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

from uavfl.core.copying import fresh_copy
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects, is_reference, resolve
from uavfl.core.randomness import draw_seed, global_seed
from uavfl.strategy.planners import ENTRIES, PLANNERS, Entry
from uavfl.strategy.problem import Plan, Planner, Problem
from uavfl.strategy.scheme import Scheme
from uavfl.strategy.settings import BaselineSettings, PlannerSettings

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


def entry_of(name: str) -> Entry:
    """Return a strategy's entry in the table of planners, or that which a user's own planner gets."""
    return ENTRIES.get(name, Entry(name))


def may_fly(name: str) -> bool:
    """Return whether a strategy's server may fly. Of a user's own that can't be told beforehand."""
    return name.startswith("uav-") or is_reference(name)


def may_stand(name: str) -> bool:
    """Return whether a strategy's server may be a mast."""
    return name.startswith("static") or is_reference(name)


def side_information(name: str, planning: PlannerSettings) -> tuple[str, int]:
    """Return what a strategy comes to know of ρ, and the size of the sketch that each device sends."""
    if name == ERROR_FREE or entry_of(name).is_digital:  # Turns need no ρ, so no sketch is paid for.
        return "identity", 0
    size = planning.sketch_size * (planning.correlation == "sketch" or entry_of(name).streams)
    return "identity" if planning.correlation == "sketch" and not size else planning.correlation, size


def find_planner(name: str, objects: Objects) -> Planner | None:
    """Return the planner of this name, or None if the strategy has an ideal link."""
    if name not in PLANNERS and not is_reference(name):
        return None
    thing = resolve("strategy", PLANNERS.get(name, name), objects)
    if issubclass(thing if isinstance(thing, type) else type(thing), Scheme):
        raise InputError(f"{name} is a scheme. Give it to a strategy, as in 'uav-joint scheme.name={name}'.")
    is_planner = callable(thing) and not inspect.isclass(thing) and not _needs_no_argument(thing)
    return (OwnPlanner(thing) if is_reference(name) else thing) if is_planner else None


class OwnPlanner:
    """A user's planner, made repeatable: an object starts afresh, and the global generators are seeded."""

    def __init__(self, planner: Planner) -> None:
        self.planner = fresh_copy(planner)

    def __call__(self, problem: Problem) -> Plan:
        with global_seed(draw_seed(copy.deepcopy(problem.rng))):
            return self.planner(problem)

    @property
    def owner(self) -> object | None:
        """The object whose attributes may carry over from round to round."""
        owner = getattr(self.planner, "__self__", self.planner)
        return None if inspect.isroutine(owner) else owner


def _needs_no_argument(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError):
        return False
    return True
