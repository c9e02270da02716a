"""Checking all the runs of a new study, and then making their folders."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from uavfl.channel.site import Site
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects
from uavfl.server.callbacks import Callback
from uavfl.server.capacity import check_memory
from uavfl.server.config.effects import acts
from uavfl.server.config.keys import Values
from uavfl.server.config.loading import check_scheme_fields, load_settings, settings_from, values_of
from uavfl.server.config.request import Request
from uavfl.server.config.settings import Settings
from uavfl.server.startup import check_runs
from uavfl.server.store.folder import RunFolder
from uavfl.server.store.locks import check_unused, new_folder, slug
from uavfl.server.store.provenance import code_of
from uavfl.server.store.staging import staged
from uavfl.studies.candidates import SHARE_KEY, candidates, combinations
from uavfl.studies.folder import TUNING_FOLDER, Entry, StudyFolder
from uavfl.studies.grid import PlannedRun

MAX_STUDY_ROUNDS = 5_000_000
_TIMELESS = ("seed", "data.", "train.", "server.", "baseline.", "faults.", "radio.")

Loaded: TypeAlias = tuple[Settings, Site]


@contextmanager
def new_study(
    kind: str,
    request: Request,
    planned: list[PlannedRun],
    out: str | Path | None,
    callback: Callback,
    tune: Mapping[str, Any] | None = None,
) -> Iterator[StudyFolder]:
    """Check every run, and then make the folders and hold them.

    Until a study is tuned, its trials hold the first candidate's values.
    """
    request.warn(callback.on_warning)
    tuned = combinations(request, tune, planned) if tune else []
    tried = candidates(request, tuned, planned)
    stand_ins = tuned[0] | {SHARE_KEY: None} if tuned else {}
    values: list[Values] = [run.values(request) | stand_ins for run in planned] + [own for _, own in tried]
    _check_rounds(_foreseen_rounds(values, request.objects))
    check_unused(out)
    runs = []
    for own in values:
        runs.append(load_settings(own, request.objects, is_alone=False))
        check_memory(runs[-1][0])  # Now, since drawing a large study's sites takes a while.
    check_scheme_fields({key for own in values for key in own}, [settings for settings, _ in runs])
    for run, (settings, _) in zip(planned, runs, strict=False):
        check_scheme_fields(run.own if "scheme.name" not in stand_ins else (), [settings])
    _check_rounds(sum(settings.rounds for settings, _ in runs))
    trials, tuning = runs[: len(planned)], runs[len(planned) :]
    rivals = [(settings_from(values_of(run) | own), site) for run, site in trials for own in tuned[1:]]
    check_runs(runs + rivals, request.objects, callback)
    with new_folder(out, kind) as path:
        with staged(path) as draft:
            if tuned:
                entries = _sharing_folders(_entries([run for run, _ in tried]), tuning, list(tuned[0]))
                _create_runs(draft / TUNING_FOLDER, entries, tuning, request)
                StudyFolder.create(draft / TUNING_FOLDER, kind, entries)
            entries = _entries(planned)
            _create_runs(draft, entries, trials, request)
            StudyFolder.create(draft, kind, entries, list(tuned[0]) if tuned else [])
        yield StudyFolder(path)


def _foreseen_rounds(values: list[Values], objects: Objects) -> int:
    """Return the rounds of all runs from one trial of each kind, since drawing every site takes long."""
    total, lengths = 0, dict[object, int]()
    for own in values:
        # These can't change how long a round of a built-in strategy takes, and hardly that of a user's.
        kind = frozenset(item for item in own.items() if not item[0].startswith(_TIMELESS))
        if kind not in lengths:
            is_timed = own.get("emulated-seconds")
            lengths[kind] = (
                load_settings(own, objects, is_alone=False)[0].rounds if is_timed else own["rounds"]
            )
        total += lengths[kind]
    return total


def _check_rounds(rounds: int) -> None:
    if rounds > MAX_STUDY_ROUNDS:
        raise InputError(f"The study has {rounds:,} rounds in all; the limit is {MAX_STUDY_ROUNDS:,}.")


def _create_runs(path: Path, entries: list[Entry], runs: list[Loaded], request: Request) -> None:
    for entry, (settings, site) in zip(entries, runs, strict=True):
        if not (folder := path / entry.folder).exists():
            RunFolder.create(
                folder, settings, site, request.module_folders, code_of(settings, request.objects)
            )


def _sharing_folders(entries: list[Entry], runs: list[Loaded], tuned_keys: list[str]) -> list[Entry]:
    """Give one folder to the candidates that differ only in values which can't act on their strategy."""
    folders: dict[object, str] = {}
    shared = []
    for entry, (settings, _) in zip(entries, runs, strict=True):
        values = values_of(settings)
        acting = (pair for pair in entry.swept.items() if pair[0] not in tuned_keys or acts(pair[0], values))
        folder = folders.setdefault((entry.strategy, entry.trial, *acting), entry.folder)
        shared.append(replace(entry, folder=folder))
    return shared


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
