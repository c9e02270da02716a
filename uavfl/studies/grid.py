"""Studies: strategies × trials × a sweep, fair by construction since a trial's runs share one seed."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import pairwise, product
from math import prod
from typing import Any, NamedTuple

from uavfl.core.errors import InputError
from uavfl.server.config.keys import DEFAULTS, Values, canonical_key, flatten
from uavfl.server.config.loading import SHARED, app_rounds
from uavfl.server.config.request import Request

MAX_RUNS = 10_000


class PlannedRun(NamedTuple):
    """One run to be. `label` is what its strategy is called in the results.

    `own` are settings that go with that label alone.
    """

    label: str
    strategy: str
    trial: int
    swept: Values
    own: Mapping[str, Any] = {}

    def values(self, request: Request) -> Values:
        """Return its settings, among them its rounds and its trial's seed."""
        counts = {"rounds": app_rounds(request.values), "seed": DEFAULTS["seed"]}
        own: Values = counts | request.values | self.swept | {**self.own, "strategy": self.strategy}
        if "rounds" in self.swept:
            own["emulated-seconds"] = None
        return own | {"seed": own["seed"] + self.trial}


class Entrant(NamedTuple):
    """A strategy's setting, and the settings that were given with it."""

    strategy: str
    own: Mapping[str, Any] = {}

    def run(self, label: str, trial: int, swept: Values) -> PlannedRun:
        """Return its run in one trial, at one point."""
        return PlannedRun(label, self.strategy, trial, swept, self.own)


def grid(
    request: Request, strategies: Iterable[Any], trials: int, sweep: Mapping[str, Any]
) -> list[PlannedRun]:
    """Return every strategy at every point of the sweep in every trial."""
    named = name_strategies(strategies, request)
    axes = {canonical_key(key): listed(values, f"the sweep of {key}") for key, values in sweep.items()}
    if "strategy" in axes:
        raise InputError("The strategy can't be swept: list the strategies instead.")
    if both := axes.keys() & {key for _, own in named.values() for key in own}:
        raise InputError(f"{both.pop()} can't be both swept and set for one strategy.")
    if {"rounds", "emulated-seconds"} <= axes.keys():
        raise InputError("Sweep rounds or emulated-seconds, not both: each says how long a run is.")
    check_size(trials, len(named) * prod(map(len, axes.values())))
    points = points_of(request, axes)
    _check_seeds({point["seed"] for point in points if "seed" in point}, trials)
    runs = product(range(trials), points, named)
    return [named[label].run(label, trial, point) for trial, point, label in runs]


def points_of(request: Request, axes: Mapping[str, list[Any]]) -> list[Values]:
    """Return every combination of the keys' values, each checked."""
    parsed = [_distinct([request.parse(key, raw) for raw in raws], key) for key, raws in axes.items()]
    return [dict(zip(axes, point, strict=True)) for point in product(*parsed)]


def name_strategies(strategies: Iterable[Any] | Mapping[str, Any], request: Request) -> dict[str, Entrant]:
    """Return each strategy by its label. A name may be followed by settings: `static server.lr=2`."""
    if isinstance(strategies, Mapping):
        listed(strategies, "strategies")
        return {str(label): _entrant(raw, request)[1] for label, raw in strategies.items()}
    entrants = [_entrant(raw, request) for raw in listed(strategies, "strategies")]
    _distinct([text for text, _ in entrants], "strategies")
    return {text.removeprefix("__main__:"): entrant for text, entrant in entrants}


def _entrant(raw: Any, request: Request) -> tuple[str, Entrant]:
    if isinstance(raw, Mapping):
        given = {canonical_key(spelling): value for spelling, value in flatten(raw)}
        name, pairs = given.pop("strategy", request.values.get("strategy", DEFAULTS["strategy"])), None
    else:
        name, *pairs = re.split(r"\s+(?=[\w.-]+=)", raw.strip()) if isinstance(raw, str) else [raw]
        given = {
            canonical_key(spelling): text for spelling, _, text in (pair.partition("=") for pair in pairs)
        }
    if shared := [key for key in given if key == "strategy" or key.startswith(SHARED)]:
        raise InputError(
            f"{shared[0]} can't be set for {name} alone: a trial's strategies must all have the same value."
        )
    own, strategy = (
        {key: request.parse(key, value) for key, value in given.items()},
        request.parse("strategy", name),
    )
    return " ".join([strategy, *(pairs or (f"{key}={value}" for key, value in own.items()))]), Entrant(
        strategy, own
    )


def check_size(trials: int, runs_a_trial: int) -> None:
    """Refuse a study of no runs, or of too many."""
    if not isinstance(trials, int) or trials < 1:
        raise InputError(f"trials must be a whole number from 1, not {trials!r}.")
    if (runs := trials * runs_a_trial) > MAX_RUNS:
        raise InputError(
            f"The study has {runs:,} runs; the limit is {MAX_RUNS:,}. Lower the trials or the sweep."
        )


def _check_seeds(seeds: set[int], trials: int) -> None:
    for seed, following in pairwise(sorted(seeds)):
        if following < seed + trials:
            raise InputError(
                f"Seed {following} would count twice: trial k has the seed `seed` + k, so the {trials} "
                f"trials of seed {seed} reach it. Use trials alone, or sweep seeds at least {trials} apart."
            )


def listed(items: Any, what: str) -> list[Any]:
    """Return at least one item, from a collection or from text with commas."""
    if isinstance(items, str):
        items = [item for item in items.split(",") if item.strip()]
    if not isinstance(items, Iterable) or not (items := list(items)):
        raise InputError(f"Give a list of at least one value for {what}.")
    return items


def _distinct(values: list[Any], what: str) -> list[Any]:
    if repeats := [value for value, count in Counter(values).items() if count > 1]:
        raise InputError(f"{repeats[0]!r} is listed twice for {what}.")
    return values
