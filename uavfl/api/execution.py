"""Bringing a run or a study to its end, and leaving a resumable folder however that goes."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uavfl.api.callbacks import Callbacks, Calling
from uavfl.api.jobs import train
from uavfl.api.progress import Display
from uavfl.core.errors import InputError, RunError
from uavfl.core.plugins import Objects
from uavfl.core.storage import naming_disk_faults
from uavfl.server.store.folder import Row, RunFolder
from uavfl.studies.folder import Stored, StudyFolder, candidate_folders, open_folder, run_folders
from uavfl.studies.tuning import choose

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from uavfl.reporting.looks import StyleChoice


@dataclass(frozen=True)
class Result:
    """A finished run or study.

    Attributes:
        folder: Where everything is saved.
        metrics: The rows of metrics.csv, or of a study's results.csv, with None for an empty cell.
        summary: The summary table as numbers: a row for each strategy at each point of the sweep.
    """

    folder: Path
    metrics: list[Row]
    summary: list[Row]
    _is_drawn: bool = True

    def __repr__(self) -> str:
        return f"Result(folder={str(self.folder)!r}, {len(self.metrics)} rounds)"

    @cached_property
    def report(self) -> Path:
        """The HTML page. After `report=False`, it is drawn when it is first asked for."""
        return self.folder / "report.html" if self._is_drawn else draw(self.folder)

    @property
    def final(self) -> dict[str, Any]:
        """The last row of `metrics`. In a study that is one round of one run: see `summary`."""
        return self.metrics[-1]

    def figures(
        self, *, style: "StyleChoice" = None, labels: Mapping[str, str] | None = None
    ) -> "dict[str, Figure]":
        """Return the report's figures by name, drawn afresh from the folder, to edit. Nothing is written.

        `style` and `labels` are those of `uavfl.report`.
        """
        from uavfl.reporting.figures import Gallery
        from uavfl.reporting.labels import relabelled
        from uavfl.reporting.looks import look_of
        from uavfl.reporting.records import Record

        gallery = Gallery(relabelled(Record.read(open_folder(self.folder)), labels), look_of(style))
        return {picture.name: figure for picture, figure in gallery.finished()}

    def _repr_html_(self) -> str | None:
        from uavfl.reporting.notebook import overview

        try:
            return overview(open_folder(self.folder))
        except InputError:  # The folder is gone, so a notebook shows the plain text.
            return None


def draw(folder: Path, style: "StyleChoice" = None, labels: Mapping[str, str] | None = None) -> Path:
    """Write the report of a run or a study from what its folder holds, and return the page."""
    from uavfl.reporting.page import write_report

    stored = open_folder(folder)
    with naming_disk_faults():
        if isinstance(stored, StudyFolder):
            stored.write_results()
        return write_report(stored, style=style, labels=labels)


def execute(
    stored: Stored,
    objects: Objects,
    display: Display,
    jobs: int | None = None,
    callbacks: Callbacks = (),
    draws: bool = True,
) -> Result:
    """Train what is unfinished, and write the report. `callbacks` see no run that only tunes."""
    from uavfl.reporting.records import Record
    from uavfl.reporting.summary import comparison_caveats, summary_rows

    with _saying_how_to_resume(stored):
        if isinstance(stored, StudyFolder) and stored.awaits_tuning:
            _train_unfinished(stored.tuning, objects, display, jobs)
            stored = choose(stored)
        folders = _train_unfinished(stored, objects, display, 1 if callbacks else jobs, callbacks)
        if isinstance(stored, StudyFolder):
            stored.write_results()
        record = Record.read(stored)
        failed = [folder for folder in folders if not (folder.is_done or folder.is_stopped)]
        if draws or failed:
            from uavfl.reporting.page import write_report

            report = write_report(stored, record)
        for caveat in comparison_caveats(record):
            display.on_warning(caveat)
        if failed:
            raise RunError(
                f"{len(failed)} of {len(run_folders(stored))} runs failed; {report} has the others. "
                + _causes(failed)
            )
    return Result(stored.path, stored.rows(), summary_rows(record), draws)


def _train_unfinished(
    stored: Stored, objects: Objects, display: Display, jobs: int | None, callbacks: Callbacks = ()
) -> list[RunFolder]:
    if folders := [folder for folder in run_folders(stored) if not folder.is_done]:
        display.expect(stored.path, folders)
        train(stored, folders, objects, jobs, Calling(display, callbacks) if callbacks else display)
    return folders


def _causes(failed: list[RunFolder]) -> str:
    """Name every run, in a line for each cause."""
    names: dict[str, list[str]] = {}
    for folder in failed:
        names.setdefault(str(folder.summary().get("error")), []).append(folder.path.name)
    return "\n".join(f"{', '.join(runs)}: {cause}" for cause, runs in names.items())


@contextmanager
def _saying_how_to_resume(stored: Stored) -> Iterator[None]:
    try:
        with naming_disk_faults():
            yield
    except (KeyboardInterrupt, InputError, RunError) as error:
        status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
        cut_off = ("running",) if isinstance(stored, StudyFolder) else ("running", "pending")
        with suppress(OSError, InputError):
            for folder in run_folders(stored) + candidate_folders(stored):
                if folder.summary().get("status") in cut_off:
                    folder.set_status(status, str(error) or None)
            if isinstance(stored, StudyFolder):
                stored.write_results()
        if not isinstance(error, InputError):
            command = shlex.join(["uavfl", "resume", str(stored.path)])
            error.add_note(f"Finished rounds are saved. Go on with: {command}")
        raise
