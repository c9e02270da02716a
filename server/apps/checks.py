"""Refusing runs of an app that can't start or would mislead, before anything is written."""

from collections.abc import Iterator

from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects
from uavfl.core.randomness import global_seed
from uavfl.server.apps.loading import imported
from uavfl.server.config.keys import DEFAULTS, is_app_key
from uavfl.server.config.loading import own_defaults, values_of
from uavfl.server.config.project import Project
from uavfl.server.config.settings import Settings
from uavfl.strategy.catalogue import ERROR_FREE, find_planner


def check_apps(runs: list[Settings], objects: Objects) -> Iterator[str]:
    """Check runs of which some have `app.dir`, and yield warnings."""
    if not all(run.app.dir for run in runs):
        raise InputError("Set app.dir for all runs or for none: an app has its own data and model.")
    if any(run.data.validation_share for run in runs):
        raise InputError("uavfl can't hold validation data out of an app, so it can't tune one. Use a sweep.")
    for name in {run.strategy for run in runs} - {ERROR_FREE}:
        if find_planner(name, objects) is None:
            raise InputError(
                f"With app.dir, strategy must be a planner or {ERROR_FREE}, not {name!r}: "
                "the app has its own Flower strategy."
            )
    yield from _idle([values_of(run) for run in runs])
    for app in {run.app for run in runs}:
        with global_seed(0), imported(Project.read(str(app.dir), app.config)):
            pass


def _idle(runs: list[dict[str, object]]) -> Iterator[str]:
    defaults = [DEFAULTS | own_defaults(run) for run in runs]
    for key in (key for key in DEFAULTS if not is_app_key(key)):
        given = {run[key] if run[key] != own[key] else None for run, own in zip(runs, defaults, strict=True)}
        differs = len({run[key] for run in runs}) > 1
        if differs and len(given - {DEFAULTS[key]}) > 1 and given - {DEFAULTS[key], None}:
            raise InputError(f"{key} differs between runs, but it can't act on an app. Use app.config.")
        if given - {DEFAULTS[key], None}:
            yield f"{key} has no effect, as the app in app.dir does its own training and testing."
