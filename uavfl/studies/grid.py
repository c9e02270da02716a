"""Studies: strategies × trials × a sweep, fair by construction since a trial's runs share one seed."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise, product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from uavfl.core.errors import InputError
from uavfl.server.callbacks import Callback
from uavfl.server.capacity import check_memory
from uavfl.server.config.keys import DEFAULTS, Values, canonical_key
from uavfl.server.config.loading import load_settings
from uavfl.server.config.request import Request
from uavfl.server.startup import check_runs
from uavfl.server.store.folder import RunFolder
from uavfl.server.store.locks import check_unused, new_folder, slug
from uavfl.server.store.provenance import code_of
from uavfl.studies.folder import Entry, StudyFolder

MAX_RUNS = 10_000
MAX_STUDY_ROUNDS = 5_000_000


class PlannedRun(NamedTuple):
    """One run to be. `label` is what its strategy is called in the results."""

    label: str
    strategy: str
    trial: int
    swept: Values


def grid(
    request: Request, strategies: Iterable[Any], trials: int, sweep: Mapping[str, Any]
) -> list[PlannedRun]:
    """Return every strategy at every point of the sweep in every trial."""
    named = name_strategies(strategies, request)
    axes = {canonical_key(key): _listed(values, f"the sweep of {key}") for key, values in sweep.items()}
    if "strategy" in axes:
        raise InputError("The strategy can't be swept: list the strategies instead.")
    check_size(trials, len(named) * prod(map(len, axes.values())))
    axes = {key: _distinct([request.parse(key, raw) for raw in raws], key) for key, raws in axes.items()}
    _check_seeds(axes.get("seed", []), trials)
    points = [dict(zip(axes, point, strict=True)) for point in product(*axes.values())]
    runs = product(range(trials), points, named)
    return [PlannedRun(label, named[label], trial, point) for trial, point, label in runs]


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


@contextmanager
def new_study(
    kind: str, request: Request, planned: list[PlannedRun], out: str | Path | None, callback: Callback
) -> Iterator[StudyFolder]:
    """Check every run, and then make the folders and hold them."""
    request.warn(callback.on_warning)
    counts = {key: DEFAULTS[key] for key in ("rounds", "seed")}
    values: list[Values] = [
        counts | request.values | run.swept | {"strategy": run.strategy} for run in planned
    ]
    if (rounds := sum(own["rounds"] for own in values)) > MAX_STUDY_ROUNDS:
        raise InputError(f"The study has {rounds:,} rounds in all; the limit is {MAX_STUDY_ROUNDS:,}.")
    check_unused(out)
    runs = []
    for own, run in zip(values, planned, strict=True):
        runs.append(load_settings(own | {"seed": own["seed"] + run.trial}))
        check_memory(runs[-1][0])  # Now, since drawing a large study's sites takes a while.
    check_runs(runs, request.objects, callback)
    with new_folder(out, kind) as path:
        entries = _entries(planned)
        for entry, (settings, site) in zip(entries, runs, strict=True):
            RunFolder.create(
                path / entry.folder,
                settings,
                site,
                request.module_folders,
                code_of(settings, request.objects),
            )
        yield StudyFolder.create(path, kind, entries)


def _check_seeds(seeds: list[int], trials: int) -> None:
    for seed, following in pairwise(sorted(seeds)):
        if following < seed + trials:
            raise InputError(
                f"Seed {following} would count twice: trial k has the seed `seed` + k, so the {trials} "
                f"trials of seed {seed} reach it. Use trials alone, or sweep seeds at least {trials} apart."
            )


def _entries(runs: list[PlannedRun]) -> list[Entry]:
    entries, uses = [], Counter[str]()
    for run in runs:
        sweep = [f"{key.rpartition('.')[2]}={_short(value)}" for key, value in run.swept.items()]
        name = "_".join(map(slug, [run.label, *sweep[:2], f"trial-{run.trial}"]))
        uses[name.lower()] += 1  # Labels may differ only in what a file's name can't hold.
        suffix = "" if uses[name.lower()] == 1 else f"_{uses[name.lower()]}"
        entries.append(
            Entry(name + suffix, run.label, run.trial, {k: _tidy(v) for k, v in run.swept.items()})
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
