"""Starting a run, resuming a run or a study, and reporting on either."""

from collections.abc import Iterable
from pathlib import Path

from channel.errors import InputError
from client.plugins import check_not_hidden, refer_to, search_also
from server.claims import check_unused, holding, new_folder
from server.config import place, values_of
from server.folder import RunFolder
from server.keys import CODE_KEYS, absolute
from server.resuming import changed_settings, matching_checkpoint
from server.settings import Settings
from uavfl.execution import Result, check, execute, naming_disk_faults
from uavfl.progress import Display
from uavfl.request import Config, Overrides, Request
from uavfl.study_folder import StudyFolder, open_folder, run_folders


def run(
    config: Config = None, settings: Overrides = None, *, out: str | Path | None = None, progress: bool = True
) -> Result:
    """Train one model, and draw its pictures.

    Args:
        config: A TOML file or a preset's name.
        settings: Values that override it, such as `{"rounds": 5, "radio.gain-db": -80}`. The values of
            `strategy`, `train.model` and `data.name` may be Python objects.
        out: A new or empty folder for the results; by default one in ./runs.
        progress: Whether to show progress on standard error. Warnings always show.

    Raises:
        InputError: A setting or a file is not acceptable.
        RunError: The run could not go on. Its finished rounds are saved.
    """
    request = Request(config, settings)
    resolved, site = place(request.values)
    check_unused(out)
    with Display(progress) as display:
        check([(resolved, site)], request.given, display)
        with new_folder(out, resolved.strategy) as path, naming_disk_faults():
            return execute(
                RunFolder.create(path, resolved, site, request.module_folders), request.given, display
            )


def resume(
    folder: str | Path, settings: Overrides = None, *, objects: Iterable[object] = (), progress: bool = True
) -> Result:
    """Go on with a run or a study from its last finished round.

    Args:
        settings: Changes that leave finished rounds as they are, such as `rounds`, `engine` and `data.dir`.
        objects: The Python objects that it was given, which a folder can't store. They are known by name,
            and those of one name, such as lambdas, by their order: settings, then strategies, then the sweep.
    """
    stored = open_folder(absolute(folder))
    folders = run_folders(stored)
    module_folders = [path for run in folders for path in run.summary().get("module_folders", [])]
    search_also(module_folders)  # Before the working folder, which may have other modules of those names.
    request = Request(None, settings)
    for thing in objects:
        refer_to(thing, request.given)
    changes = request.values
    if swept := changes.keys() & (stored.swept_keys if isinstance(stored, StudyFolder) else ()):
        raise InputError(f"The study sweeps {swept.pop()}, so that can't be set for all its runs.")
    wanted = [changed_settings(run, changes) for run in folders]
    with holding(stored.path), Display(progress) as display, naming_disk_faults():
        unfinished = [(run, new) for run, new in zip(folders, wanted, strict=True) if not _is_done(run, new)]
        for key, name in {(key, values_of(new)[key]) for _, new in unfinished for key in CODE_KEYS}:
            check_not_hidden(key, name, set(module_folders))
        if unfinished:
            check([(new, run.site) for run, new in unfinished], request.given, lambda _: None)
        for run, new in unfinished:
            _check_checkpoint(run, new, request)
        for run, _ in unfinished if changes else ():
            run.change(changes)
        return execute(open_folder(stored.path), request.given, display)


def report(folder: str | Path) -> Path:
    """Write the pictures and the HTML page of a run or a study, finished or not, and return the page."""
    from uavfl.reporting import write_report

    stored = open_folder(absolute(folder))
    with naming_disk_faults():
        if isinstance(stored, StudyFolder):
            stored.write_results()
        return write_report(stored)


def _is_done(run: RunFolder, settings: Settings) -> bool:
    return run.is_done and settings.rounds == run.settings.rounds


def _check_checkpoint(run: RunFolder, settings: Settings, request: Request) -> None:
    from client.data.loading import load_data

    if run.checkpoint_file.exists():
        matching_checkpoint(run, settings, load_data(settings.data, request.given).fingerprint)
