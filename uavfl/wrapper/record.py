"""The run folder of a wrapped app."""

import time
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from flwr.app import ArrayRecord

from uavfl.channel.site import Site
from uavfl.core.errors import InputError
from uavfl.core.paths import absolute
from uavfl.core.storage import replacing
from uavfl.server.callbacks import Callback, RoundDone, StopRun
from uavfl.server.config.settings import Settings
from uavfl.server.store.folder import COLUMNS, Row, RunFolder, column_of
from uavfl.server.store.locks import locked
from uavfl.server.store.metric_names import check_metric_name, renamed_metrics
from uavfl.server.store.staging import settle, staged
from uavfl.wrapper.roster import Roster
from uavfl.wrapper.rounds import Round

NOT_A_SHARE = (
    "The app's accuracy is above 1, so the report shows it 100 times too large. Give it as a share, "
    "from 0 to 1, and not in per cent."
)


def is_cut_off(out: str | Path | None) -> bool:
    """Return whether a folder holds the record of an app that did not finish."""
    if out is not None:
        with suppress(InputError, OSError):
            settle(path := absolute(out))
            summary = RunFolder(path).summary()
            return "app" in summary and summary.get("status") != "done"
    return False


def set_aside(out: str | Path) -> Path:
    """Give a folder a new name beside its old one, unless a process still writes in it. Return that."""
    path = absolute(out).resolve()
    with locked(path):
        names = (path.with_name(f"{path.name}-unfinished-{number}") for number in count(1))
        aside = path.rename(next(name for name in names if not name.exists()))
        path.mkdir()  # `out` may be a link to it.
    return aside


def new_record(path: Path, settings: Settings, site: Site, app: str) -> RunFolder:
    """Make an empty folder into that of a run with no rounds."""
    with staged(path) as draft:
        RunFolder.create(draft, settings, site, app=app)
    folder = RunFolder(path)
    folder.rewind(None)
    folder.set_status("running")
    return folder


class AppRecorder:
    """Saves each round once it is over, which is when the next begins or the run ends."""

    def __init__(self, folder: RunFolder, roster: Roster, callback: Callback) -> None:
        self.folder, self._roster, self._callback = folder, roster, callback
        self._row: Row = {}
        self._missing: dict[int, dict[int, str]] = {}

    def add_round(self, number: int, done: Round, started: float) -> None:
        """Take note of a round's training, which began at this time of `time.perf_counter`."""
        self._row, self._started = dict.fromkeys(COLUMNS) | {"round": number, **done.figures}, started
        self._missing[number] = done.missing
        self.add_metrics(done.metrics, "train_")
        self.folder.add_plan(number, done.record)

    def add_metrics(self, metrics: Mapping[str, Any] | None, prefix: str = "") -> None:
        """Add the app's figures to the round under way, if one is, under names that begin with `prefix`."""
        for name, value in (metrics or {}).items() if self._row else ():
            column = name if name.startswith(prefix.rstrip("_")) else prefix + name
            try:
                check_metric_name(column)
            except InputError as error:
                self.folder.add_note(f"{error} It is left out.")
            else:
                for note in renamed_metrics([column]):
                    self.folder.add_note(note)
                self._row |= {} if isinstance(value, list) else {column_of(column): value}

    def end_round(self) -> None:
        """Save the round under way, if there is one."""
        row, self._row = self._row, {}
        if (row.get("accuracy") or 0) > 1 + 1e-6:
            self._callback.on_warning(NOT_A_SHARE)
            self.folder.add_note(NOT_A_SHARE)
        if row:
            self.folder.add_row(row := row | {"round_seconds": time.perf_counter() - self._started})
            self._callback.on_round(RoundDone(self.folder.path, row, self._missing[row["round"]]))

    def close(self, model: ArrayRecord, notes: list[str], error: BaseException | None) -> None:
        """Save what remains. Who missed a round waits until now, as only a reply tells who a node is."""
        with suppress(StopRun):
            self.end_round()
        for number, causes in self._missing.items():
            known = {self._roster[node]: cause for node, cause in causes.items() if node in self._roster}
            self.folder.add_missing(number, known)
            if len(known) < len(causes):
                self.folder.add_note("Some nodes never replied, so missing.csv can't name their devices.")
        for note in notes:
            self.folder.add_note(note)
        if error and not isinstance(error, StopRun):
            status = "failed" if isinstance(error, Exception) else "interrupted"
            self.folder.set_status(status, str(error) or None)
            return
        with replacing(self.folder.path / "model.npz") as stream:
            arrays: dict[str, Any] = {name: array.numpy() for name, array in model.items()}
            np.savez(stream, **arrays)
        self.folder.set_status("stopped" if error else "done")
