"""Starting a run, resuming a run or a study, and reporting on either."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from uavfl.api.callbacks import Callbacks, checked
from uavfl.api.execution import Result, draw, execute
from uavfl.api.jobs import check_jobs
from uavfl.api.progress import Display
from uavfl.core.paths import absolute
from uavfl.presets import PRESETS
from uavfl.server.config.request import Config, Overrides, Request
from uavfl.server.startup import new_run, resuming
from uavfl.studies.folder import StudyFolder, candidate_folders, open_folder, run_folders
from uavfl.studies.tuning import check_resumable

if TYPE_CHECKING:
    from uavfl.reporting.looks import StyleChoice


def run(
    config: Config = None,
    settings: Overrides = None,
    *,
    out: str | Path | None = None,
    callbacks: Callbacks = (),
    progress: bool = True,
    report: bool = True,
) -> Result:
    """Train one model, and draw its pictures.

    Args:
        config: A TOML file or a preset's name.
        settings: Values that override it, such as `{"rounds": 5, "radio.gain-db": -80}`. Where a setting
            may be a `module:name`, as `strategy` and `train.loss` may, it takes the object too.
        out: A new or empty folder for the results; by default one in ./runs.
        callbacks: Functions to call after each round, with an event that has `round`, `metrics` and `folder`.
            `event.stop()` ends the run there, and `resume` goes on with it.
        progress: Whether to show progress on standard error. Warnings always show.
        report: Whether to draw the pictures and the page at the end. If not, `result.report` draws them.

    Raises:
        InputError: A setting or a file is not acceptable.
        RunError: The run could not go on. Its finished rounds are saved.
    """
    request, callbacks = Request(config, settings, PRESETS), checked(callbacks)
    with Display(progress) as display, new_run(request, out, display) as folder:
        return execute(folder, request.objects, display, callbacks=callbacks, draws=report)


def resume(
    folder: str | Path,
    settings: Overrides = None,
    *,
    objects: Iterable[object] = (),
    jobs: int | None = None,
    callbacks: Callbacks = (),
    progress: bool = True,
    report: bool = True,
) -> Result:
    """Go on with a run or a study from its last finished round.

    Args:
        settings: Changes that leave finished rounds as they are, such as `rounds`, `engine` and `data.dir`.
        objects: The Python objects that it was given, which a folder can't store. They are known by name,
            and those of one name, such as lambdas, by their order: settings, then strategies, then the sweep.
        jobs: As for `compare`. A single run has no use for it.
        callbacks: As for `run`. They see only the rounds that are still to come.
        report: As for `run`.
    """
    check_jobs(jobs)
    callbacks = checked(callbacks, jobs)
    stored = open_folder(absolute(folder))
    swept = stored.swept_keys if isinstance(stored, StudyFolder) else ()
    check_resumable(stored, settings)
    runs, display = run_folders(stored) + candidate_folders(stored), Display(progress)
    with display, resuming(stored.path, runs, settings, objects, display, swept) as named:
        return execute(open_folder(stored.path), named, display, jobs, callbacks, report)


def report(
    folder: str | Path, *, style: "StyleChoice" = None, labels: Mapping[str, str] | None = None
) -> Path:
    """Write the pictures and the HTML page of a run or a study, finished or not, and return the page.

    Args:
        style: `ieee`, or a Matplotlib style by its name, its file or a dict. A list applies each in turn.
        labels: New names for strategies in figures and tables, such as `{"uav-joint": "Proposed"}`.
    """
    return draw(absolute(folder), style, labels)
