"""Choosing which engine trains which runs, and how many go side by side."""

from dataclasses import replace
from numbers import Integral
from pathlib import Path

import psutil

from uavfl.core.errors import InputError, RunError
from uavfl.core.machine import WORKER_BYTES, cores, memory_bytes, release_freed_memory
from uavfl.core.plugins import Objects
from uavfl.server.apps.pairing import check_pairing
from uavfl.server.callbacks import Callback
from uavfl.server.capacity import least_bytes
from uavfl.server.config.settings import NodeSettings
from uavfl.server.engines.job import Job
from uavfl.server.engines.supervisor import run_on_ray
from uavfl.server.store.folder import RunFolder
from uavfl.studies.folder import Stored, StudyFolder, run_folders

# A round holds its updates about this many times over: as replies, as signals, and on their way between.
COPIES = 3
MEMORY_SHARE = 0.8


def check_jobs(jobs: int | None) -> None:
    """Refuse what is no number of jobs."""
    if jobs is not None and (isinstance(jobs, bool) or not isinstance(jobs, Integral) or jobs < 1):
        raise InputError(f"jobs must be a whole number from 1, not {jobs!r}.")


def train(
    stored: Stored, folders: list[RunFolder], objects: Objects, jobs: int | None, callback: Callback
) -> None:
    """Train these runs. Unless `jobs` says otherwise, a study's runs on Ray go side by side."""
    whole = Job([], objects, folders[0].settings.nodes, stored.path / "engine.log")
    if not isinstance(stored, StudyFolder):
        return _in_turn(folders, whole, callback)
    whole = replace(whole, is_study=True)
    places: dict[object, list[RunFolder]] = {}
    for folder in folders:
        stays = jobs is None and folder.settings.engine == "inline"
        places.setdefault("inline" if stays else folder.settings.nodes.ray_address, []).append(folder)
    for place, runs in places.items():
        if place == "inline" or jobs == 1:
            _in_turn(runs, whole, callback)
            continue
        run_bytes = _run_bytes(runs, objects)
        count = min(len(runs), int(jobs or 0) or (len(runs) if place else jobs_that_fit(run_bytes)))
        if jobs or count > 1:
            _side_by_side(runs, replace(whole, side_by_side=count, run_bytes=run_bytes), callback)
        else:
            _in_turn(runs, whole, callback)
    check_pairing(run_folders(stored), callback)


def jobs_that_fit(run_bytes: float) -> int:
    """Return how many runs of this size this machine can train at once."""
    spare_bytes = MEMORY_SHARE * memory_bytes() - psutil.Process().memory_info().rss
    return max(1, min(cores(), int(spare_bytes / run_bytes)))


def _run_bytes(runs: list[RunFolder], objects: Objects) -> float:
    """Estimate the largest run's memory. This process holds the libraries and the data, as a task will."""
    from uavfl.server.experiment import Experiment

    kinds = {(run.settings.data.name, run.settings.train.model): run for run in runs if not run.app}
    entries = max((Experiment(run.settings, run.site, objects).entries for run in kinds.values()), default=0)
    base_bytes = max(WORKER_BYTES, psutil.Process().memory_info().rss)
    return base_bytes + COPIES * max(least_bytes(run.settings, entries) for run in runs)


def _in_turn(runs: list[RunFolder], whole: Job, callback: Callback) -> None:
    from uavfl.client.data.loading import forget_data
    from uavfl.server.engines.inline import run_inline

    # An engine serves all the runs that ask for the same one, which is every run unless a sweep says not.
    groups: dict[tuple[str, NodeSettings], list[Path]] = {}
    engine: str
    for run in runs:
        engine = "inline" if run.app else run.settings.engine  # An app brings its own nodes.
        groups.setdefault((engine, run.settings.nodes), []).append(run.path)
    for (engine, nodes), paths in groups.items():
        if engine == "ray":  # This process only waits.
            forget_data()
            release_freed_memory()
        (run_on_ray if engine == "ray" else run_inline)(replace(whole, folders=paths, nodes=nodes), callback)


def _side_by_side(runs: list[RunFolder], job: Job, callback: Callback) -> None:
    run_on_ray(replace(job, folders=[run.path for run in runs], nodes=runs[0].settings.nodes), callback)
    # The Ray engine survives a device that kills its process, and keeps the server's side on this host.
    for run in runs:
        if run.summary()["status"] == "interrupted":
            try:
                _in_turn([run], replace(job, side_by_side=0), callback)
            except (InputError, RunError) as error:
                run.set_status("failed", str(error))
