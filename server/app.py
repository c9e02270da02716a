"""The ServerApp: one run, for `flwr run`, in simulation or on real machines."""

from collections.abc import Container, Iterator
from contextlib import contextmanager
from logging import ERROR, INFO, WARNING
from pathlib import Path
from typing import Any

from flwr.app import Context
from flwr.common import log
from flwr.serverapp import Grid, ServerApp

from channel.errors import InputError, RunError
from channel.placement import site_warnings
from client.home import expand_home
from client.plugins import search_also
from server.claims import check_unused, holding, new_folder
from server.config import place, values_of
from server.events import Notice, RoundDone
from server.experiment import check_runs
from server.folder import RunFolder
from server.keys import PATH_KEYS, Values, absolute, parse_table
from server.loop import train
from server.resuming import changed_settings
from server.settings import Settings

ENGINE_KEYS = ("engine", "nodes.ray-address")

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    """Run the experiment in the run config, or resume the folder that it names."""
    config = {
        key: expand_home(str(value)) if key in ("out", "resume", *PATH_KEYS) else value
        for key, value in context.run_config.items()
    }
    out, resume = str(config.pop("out", "")), str(config.pop("resume", ""))
    try:
        if out and resume:
            raise InputError("Set out or resume, not both: a resumed run stays in its folder.")
        values = _chosen(config, grid.run.override_config)
        for key in values.keys() & ENGINE_KEYS:
            _log_event(
                Notice(f"{key} has no effect here: under `flwr run`, the SuperLink provides the nodes.")
            )
        search_also([str(Path.cwd())])
        with _old_run(resume, values) if resume else _new_run(out or None, values) as folder:
            _train(folder, grid)
    except (InputError, RunError) as error:
        log(ERROR, "%s", error)
        raise error.with_traceback(None) from None
    log(INFO, "Done. Draw the pictures with: uavfl report %s", folder.path)


def _train(folder: RunFolder, grid: Grid) -> None:
    log(INFO, "Results go to %s", folder.path)
    try:
        train(folder, grid, {}, _log_event)
    finally:
        if folder.summary()["status"] == "running":  # As after `flwr stop`.
            folder.set_status("interrupted")


def _chosen(config: dict[str, Any], overridden: Container[str]) -> Values:
    """Return what the user set. Flower sends the defaults too, which would change a resumed run."""
    defaults, values = values_of(Settings()), parse_table(config, Path())
    return {key: value for key, value in values.items() if key in overridden or value != defaults[key]}


@contextmanager
def _new_run(out: str | None, values: Values) -> Iterator[RunFolder]:
    check_unused(out)
    settings, site = place(values)
    check_runs([(settings, site)], {})
    for warning in site_warnings(site, settings.flight, settings.radio):
        _log_event(Notice(warning))
    with new_folder(out, settings.strategy) as path:
        yield RunFolder.create(path, settings, site, [str(Path.cwd())])


@contextmanager
def _old_run(path: str, changes: Values) -> Iterator[RunFolder]:
    folder = RunFolder(absolute(path))
    changed_settings(folder, changes)
    with holding(folder.path):
        yield folder.change(changes)


def _log_event(event: RoundDone | Notice) -> None:
    if isinstance(event, Notice):
        log(WARNING, "%s", event.text)
    else:
        log(INFO, "Round %d: %s", event.row["round"], event.figures())
