"""Studies: strategies × trials × a sweep, fair by construction since a trial's runs share one seed."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from channel.errors import InputError
from server.capacity import check_memory
from server.claims import check_unused, new_folder, slug
from server.config import place
from server.folder import RunFolder
from server.keys import Values, canonical_key
from server.settings import Settings
from uavfl.execution import Result, check, execute, naming_disk_faults
from uavfl.progress import Display
from uavfl.request import Config, Overrides, Request
from uavfl.study_folder import Entry, StudyFolder

MAX_RUNS = 10_000
MAX_STUDY_ROUNDS = 5_000_000


class Arm(NamedTuple):
    """One run to be. `label` is what its strategy is called in the results."""

    label: str
    strategy: str
    trial: int
    swept: Values


def compare(
    config: Config = None,
    settings: Overrides = None,
    *,
    strategies: Iterable[Any] | Mapping[str, Any],
    trials: int = 1,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    out: str | Path | None = None,
    progress: bool = True,
) -> Result:
    """Train every strategy in every trial, and write the report. Trial k, from 0, has the seed `seed` + k.

    Args:
        strategies: Names, `module:name` references or Python objects; or a mapping of labels to those.
        sweep: Values to try for a setting, such as `{"radio.gain-db": [-60, -80]}`. Several keys make a grid.

    The other arguments are those of `run`.
    """
    request = Request(config, settings)
    named = name_strategies(strategies, request)
    axes = {
        canonical_key(key): _listed(values, f"the sweep of {key}") for key, values in (sweep or {}).items()
    }
    if "strategy" in axes:
        raise InputError("The strategy can't be swept: list the strategies instead.")
    check_size(trials, len(named) * prod(map(len, axes.values())))
    axes = {key: _distinct([request.parse(key, raw) for raw in raws], key) for key, raws in axes.items()}
    points = [dict(zip(axes, point, strict=True)) for point in product(*axes.values())]
    grid = product(range(trials), points, named)
    arms = [Arm(label, named[label], trial, point) for trial, point, label in grid]
    return run_study("compare", request, arms, out, progress)


def name_strategies(strategies: Iterable[Any] | Mapping[str, Any], request: Request) -> dict[str, str]:
    """Return each strategy's setting by its label."""
    if isinstance(strategies, Mapping):
        _listed(strategies, "strategies")
        return {str(label): request.parse("strategy", raw) for label, raw in strategies.items()}
    names = [request.parse("strategy", raw) for raw in _listed(strategies, "strategies")]
    return {name.removeprefix("__main__:"): name for name in _distinct(names, "strategies")}


def check_size(trials: int, runs_a_trial: int) -> None:
    """Refuse a study of no runs, or of too many."""
    if not isinstance(trials, int) or trials < 1:
        raise InputError(f"trials must be a whole number from 1, not {trials!r}.")
    if (runs := trials * runs_a_trial) > MAX_RUNS:
        raise InputError(
            f"The study has {runs:,} runs; the limit is {MAX_RUNS:,}. Lower the trials or the sweep."
        )


def run_study(kind: str, request: Request, arms: list[Arm], out: str | Path | None, progress: bool) -> Result:
    """Check every run, make the folders, and train."""
    defaults = Settings()
    values = [
        {"seed": defaults.seed, **request.values, **arm.swept, "strategy": arm.strategy} for arm in arms
    ]
    if (rounds := sum(own.get("rounds", defaults.rounds) for own in values)) > MAX_STUDY_ROUNDS:
        raise InputError(f"The study has {rounds:,} rounds in all; the limit is {MAX_STUDY_ROUNDS:,}.")
    check_unused(out)
    with Display(progress) as display:
        runs = []
        for own, arm in zip(values, arms, strict=True):
            runs.append(place(own | {"seed": own["seed"] + arm.trial}))
            check_memory(runs[-1][0])  # Now, since drawing a large study's sites takes a while.
        check(runs, request.given, display)
        with new_folder(out, kind) as path, naming_disk_faults():
            entries = _entries(arms)
            for entry, (settings, site) in zip(entries, runs, strict=True):
                RunFolder.create(path / entry.folder, settings, site, request.module_folders)
            return execute(StudyFolder.create(path, kind, entries), request.given, display)


def _entries(arms: list[Arm]) -> list[Entry]:
    entries, uses = [], Counter[str]()
    for arm in arms:
        sweep = [f"{key.rpartition('.')[2]}={_short(value)}" for key, value in arm.swept.items()]
        name = "_".join(map(slug, [arm.label, *sweep[:2], f"trial-{arm.trial}"]))
        uses[name.lower()] += 1  # Labels may differ only in what a file's name can't hold.
        suffix = "" if uses[name.lower()] == 1 else f"_{uses[name.lower()]}"
        entries.append(
            Entry(name + suffix, arm.label, arm.trial, {k: _tidy(v) for k, v in arm.swept.items()})
        )
    return entries


def _tidy(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _short(value: Any) -> str:
    return Path(str(_tidy(value))).name


def _listed(items: Any, what: str) -> list[Any]:
    if isinstance(items, str):
        items = [item for item in items.split(",") if item.strip()]
    if not isinstance(items, Iterable) or not (items := list(items)):
        raise InputError(f"Give a list of at least one value for {what}.")
    return items


def _distinct(values: list[Any], what: str) -> list[Any]:
    if repeats := [value for value, count in Counter(values).items() if count > 1]:
        raise InputError(f"{repeats[0]!r} is listed twice for {what}.")
    return values
