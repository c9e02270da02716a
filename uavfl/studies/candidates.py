"""The runs that tune a study: each strategy, at each point, with each combination of the tuned values."""

from collections.abc import Mapping
from math import prod
from typing import Any

from uavfl.core.errors import InputError
from uavfl.core.plugins import is_reference
from uavfl.server.config.keys import CODE_KEYS, Values, canonical_key
from uavfl.server.config.loading import SHARED
from uavfl.server.config.request import Request
from uavfl.server.store.resuming import CHANGEABLE
from uavfl.studies.grid import MAX_RUNS, PlannedRun, listed, points_of

SHARE_KEY = "data.validation-share"
DEFAULT_SHARE = 0.1
MOST_SEEDS = 3


def combinations(request: Request, tune: Mapping[str, Any], trials: list[PlannedRun]) -> list[Values]:
    """Return every combination of the values to tune."""
    if not isinstance(tune, Mapping):
        raise InputError("tune must be a mapping such as {'train.lr': [0.01, 0.1]}.")
    axes = {canonical_key(key): listed(values, f"tuning {key}") for key, values in tune.items()}
    if len(axes) < len(tune):
        raise InputError("A key is tuned twice. Give all its values in one list.")
    for key in axes:
        if key in trials[0].swept:
            raise InputError(f"{key} can't be both swept and tuned.")
        if any(key in run.own for run in trials):
            raise InputError(f"{key} can't be both tuned and set for one strategy.")
        if key == "strategy":
            raise InputError("The strategy can't be tuned: list the strategies instead.")
        if key.startswith(SHARED):
            raise InputError(f"{key} can't be tuned: a trial's strategies must all have the same value.")
        if key.startswith(("attack.", "privacy.epsilon", "privacy.delta")):
            raise InputError(f"{key} can't be tuned: each strategy would choose the easiest case. Sweep it.")
        if key in CHANGEABLE:
            raise InputError(f"{key} can't be tuned, since it changes no result.")
    if SHARE_KEY in trials[0].swept:
        raise InputError(f"{SHARE_KEY} can't be swept in a tuned study, whose trials use the test set.")
    if (count := len(trials) * prod(map(len, axes.values()))) > MAX_RUNS:
        raise InputError(
            f"The study's runs × the candidates to tune are {count:,}; the limit is {MAX_RUNS:,}. "
            "Lower the trials, the sweep or the tuned values."
        )
    found = points_of(request, axes)
    for key, value in (pair for values in found for pair in values.items()):
        if key in CODE_KEYS and is_reference(str(value)):
            raise InputError(f"{key} can't be tuned over your own code, such as {value!r}. Sweep it instead.")
    return found


def candidates(
    request: Request, tuned: list[Values], trials: list[PlannedRun]
) -> list[tuple[PlannedRun, Values]]:
    """Return each tuning run with its values: on validation data, and on the seeds after the trials' last."""
    first_seed = 1 + max(run.values(request)["seed"] for run in trials)
    share = request.values.get(SHARE_KEY) or DEFAULT_SHARE
    return [
        (
            run._replace(swept=run.swept | own),
            run.values(request) | own | {"seed": first_seed + run.trial, SHARE_KEY: share},
        )
        for run in trials
        if run.trial < MOST_SEEDS
        for own in tuned
    ]
