"""One run of a user's app, from its first round: uavfl does not hold an app's state."""

from contextlib import suppress

from flwr.app import Context, RecordDict

from uavfl.client.messages import SERVER_NODE_ID
from uavfl.core.errors import InputError, RunError
from uavfl.core.plugins import Objects, as_run_error
from uavfl.core.randomness import draw_seed, seeded, stream
from uavfl.server.apps.grid import UNWRAPPED, AppGrid
from uavfl.server.apps.host import HOST, Host
from uavfl.server.apps.loading import imported, modules_of
from uavfl.server.apps.pairing import record_start
from uavfl.server.callbacks import Callback, StopRun
from uavfl.server.config.project import Project
from uavfl.server.store.folder import RunFolder


def run_app(folder: RunFolder, objects: Objects, callback: Callback) -> None:
    """Run the app that a folder's settings name. Its strategy, from `over_the_air`, writes the record."""
    settings, host = folder.settings, Host(folder, objects, callback)
    project = Project.read(str(settings.app.dir), settings.app.config)
    config, token = project.run_config(settings), HOST.set(host)
    folder.rewind(None)
    folder.set_status("running")
    try:
        with seeded(draw_seed(stream(settings.seed, "app"))), imported(project) as (server, client):
            files = [file.read_bytes() for _, file in sorted(modules_of(project).items()) if file]
            record_start(folder, "code", [*files, repr(project.config).encode()])
            grid = AppGrid(client, host, config)
            try:
                with as_run_error("The ServerApp failed"), suppress(StopRun), host.ending:
                    server(grid, Context(0, SERVER_NODE_ID, {}, RecordDict(), dict(config)))
            finally:
                grid.is_closed = True
    finally:
        HOST.reset(token)
    if not host.is_joined:
        raise InputError(UNWRAPPED)
    if not (folder.is_done or folder.is_stopped):
        cause = folder.summary().get("error") or "Its server must run every round."
        raise RunError(f"The app ended after {len(folder.rows())} of {settings.rounds} rounds. {cause}")
