"""Bringing a run or a study to its end, and leaving a resumable folder however that goes."""

import errno
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from channel.errors import InputError, RunError
from channel.placement import site_warnings
from channel.site import Site
from client.plugins import Given
from server.capacity import check_memory
from server.config import NEEDS, idle_keys
from server.engines.job import Job
from server.events import Listener, Notice
from server.folder import Row, RunFolder
from server.settings import Settings
from strategy.catalogue import ERROR_FREE, FLOWER_STRATEGIES
from uavfl.progress import Display
from uavfl.study_folder import StudyFolder, run_folders


@dataclass(frozen=True)
class Result:
    """A finished run or study.

    Attributes:
        folder: Where everything is saved.
        metrics: The rows of metrics.csv, or of a study's results.csv, with None for an empty cell.
        report: The HTML page.
    """

    folder: Path
    metrics: list[Row]
    report: Path

    def __repr__(self) -> str:
        return f"Result(folder={str(self.folder)!r}, {len(self.metrics)} rounds)"

    @property
    def final(self) -> dict[str, Any]:
        """The last row of `metrics`."""
        return self.metrics[-1]


def check(runs: list[tuple[Settings, Site]], given: Given, listen: Listener) -> None:
    """Refuse runs that can't start, before anything is written."""
    for settings, _ in runs:
        check_memory(settings)
    from server.experiment import check_runs  # It brings torch, which the check above must not wait for.

    check_runs(runs, given)
    for key in sorted(set.intersection(*(idle_keys(settings) for settings, _ in runs))):
        other, choices = NEEDS[key]
        listen(Notice(f"{key} has no effect unless {other} is {' or '.join(choices)}."))
    warn_about_sites(runs, listen)


def warn_about_sites(runs: Iterable[tuple[Settings, Site]], listen: Listener) -> None:
    """Point out what looks amiss in the first site where anything does."""
    for settings, site in runs:
        if settings.strategy.startswith("static") or settings.strategy in (ERROR_FREE, *FLOWER_STRATEGIES):
            continue  # Nothing flies.
        if warnings := site_warnings(site, settings.flight, settings.radio):
            for warning in warnings:
                listen(Notice(warning))
            return


def execute(stored: RunFolder | StudyFolder, given: Given, display: Display) -> Result:
    """Train what is unfinished, and write the report."""
    from uavfl.reporting import write_report

    with _saying_how_to_resume(stored):
        if folders := [folder for folder in run_folders(stored) if not folder.is_done]:
            display.expect(stored.path, folders)
            _train(stored, folders, given, display)
        if isinstance(stored, StudyFolder):
            stored.write_results()
        report = write_report(stored)
        if failed := [folder for folder in folders if not folder.is_done]:
            raise RunError(
                f"{len(failed)} of {len(run_folders(stored))} runs failed; {report} has the others. "
                f"{failed[0].path.name}: {failed[0].summary().get('error')}"
            )
    return Result(stored.path, stored.rows(), report)


@contextmanager
def naming_disk_faults() -> Iterator[None]:
    """Turn a failure to write into a `RunError`."""
    try:
        yield
    except OSError as error:
        cause = (
            "The disk is full" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "A file operation failed"
        )
        raise RunError(f"{cause}: {error}.") from error


def _train(stored: RunFolder | StudyFolder, folders: list[RunFolder], given: Given, listen: Listener) -> None:
    from server.engines.inline import run_inline
    from server.engines.supervisor import run_on_ray

    # An engine serves all the runs that ask for the same one, which is every run unless a sweep says not.
    groups: dict[Any, list[Path]] = {}
    for folder in folders:
        groups.setdefault((folder.settings.engine, folder.settings.nodes), []).append(folder.path)
    for (engine, nodes), paths in groups.items():
        job = Job(paths, given, nodes, stored.path / "engine.log", is_study=isinstance(stored, StudyFolder))
        (run_on_ray if engine == "ray" else run_inline)(job, listen)


@contextmanager
def _saying_how_to_resume(stored: RunFolder | StudyFolder) -> Iterator[None]:
    try:
        with naming_disk_faults():
            yield
    except (KeyboardInterrupt, InputError, RunError) as error:
        status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
        with suppress(OSError, InputError):
            for folder in run_folders(stored):
                if (now := folder.summary().get("status")) == "running" or (
                    now == "pending" and folder is stored
                ):
                    folder.set_status(status, str(error) or None)
            if isinstance(stored, StudyFolder):
                stored.write_results()
        if not isinstance(error, InputError):
            error.add_note(
                f"Finished rounds are saved. Go on with: uavfl resume {shlex.quote(str(stored.path))}"
            )
        raise
