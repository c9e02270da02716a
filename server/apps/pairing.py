"""Seeing that the runs of an app which a study pairs did start alike."""

import hashlib
from collections.abc import Iterable

from uavfl.core import storage
from uavfl.formats.text import read_json
from uavfl.server.callbacks import Callback
from uavfl.server.store.folder import RunFolder

FILE = "app.json"
EDITED = "The app's code or its pyproject.toml changed during the study, so its runs may not be comparable."
UNSEEDED = (
    "The app's initial model differs between the runs of one trial, so their pairing is weaker than it "
    "could be. uavfl seeds random, numpy.random and torch. Seed any other from the run config's seed."
)
CONSTANT = (
    "The app's initial model is the same in every trial, so the intervals do not cover the choice of it."
)


def record_start(folder: RunFolder, what: str, parts: Iterable[bytes]) -> None:
    """Keep a hash of the `code` or the `model` with which a run starts."""
    digest = hashlib.sha256(b"".join(parts)).hexdigest()[:16]
    storage.write_json(folder.path / FILE, _start(folder) | {what: digest})


def check_pairing(runs: list[RunFolder], callback: Callback) -> None:
    """Tell the user, and the reader of the report, what the runs of each app fail to share."""
    apps: dict[object, list[tuple[RunFolder, dict[str, str]]]] = {}
    for run in runs:
        if "model" in (start := _start(run)):
            apps.setdefault(run.settings.app, []).append((run, start))
    for starts in apps.values():
        models = {(run.settings.seed, start["model"]) for run, start in starts}
        seeds = {seed for seed, _ in models}
        faults = {
            EDITED: len({start["code"] for _, start in starts}) > 1,
            UNSEEDED: len(models) > len(seeds),
            CONSTANT: len(seeds) > len({model for _, model in models}) == 1,
        }
        for text in filter(faults.__getitem__, faults):
            callback.on_warning(text)
            for run, _ in starts:
                run.add_note(text)


def _start(folder: RunFolder) -> dict[str, str]:
    return read_json(folder.path / FILE) if (folder.path / FILE).is_file() else {}
