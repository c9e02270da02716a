"""The ServerApp: one run, for `flwr run`, in simulation or on real machines."""

from logging import ERROR, INFO, WARNING

from flwr.app import Context
from flwr.common import log
from flwr.serverapp import Grid, ServerApp

from uavfl.core.errors import InputError, RunError
from uavfl.core.paths import absolute
from uavfl.server.callbacks import Callback, RoundDone
from uavfl.server.config.keys import DEFAULTS, is_scheme_field
from uavfl.server.config.request import Request
from uavfl.server.loop import train
from uavfl.server.startup import new_run, resuming
from uavfl.server.store.folder import RunFolder
from uavfl.server.store.staging import settle
from uavfl.strategy.schemes import SCHEMES, scheme_fields

# Flower takes only the keys in pyproject.toml, which lists these. TOML has "" for unset.
RUN_CONFIG = {"out": "", "resume": ""} | {k: "" if value is None else value for k, value in DEFAULTS.items()}
RUN_CONFIG |= {f"scheme.{key}": "" for name in SCHEMES for key in scheme_fields(name, {}, {})}

app = ServerApp()


class FlowerLog(Callback):
    """Shows a run in Flower's log."""

    def on_round(self, done: RoundDone) -> None:
        log(INFO, "Round %d: %s", done.metrics["round"], done.figures())

    def on_warning(self, text: str) -> None:
        log(WARNING, "%s", text)


@app.main()
def main(grid: Grid, context: Context) -> None:
    """Run the experiment in the run config, or resume the folder that it names."""
    # Flower sends the defaults too, which would change a resumed run.
    config, overridden = context.run_config.items(), grid.run.override_config
    chosen = {key: value for key, value in config if key in overridden or value != RUN_CONFIG.get(key)}
    chosen = {key: value for key, value in chosen.items() if value != "" or not is_scheme_field(key)}
    out, resume = str(chosen.pop("out", "")), str(chosen.pop("resume", ""))
    for key in chosen.keys() & {"engine", "nodes.ray-address"}:
        log(WARNING, "%s has no effect here: under `flwr run`, the SuperLink provides the nodes.", key)
    try:
        if chosen.get("app.dir"):
            raise InputError(
                "app.dir is for `uavfl run` and `uavfl compare`. Give `flwr run` that folder itself."
            )
        if out and resume:
            raise InputError("Set out or resume, not both: a resumed run stays in its folder.")
        if resume:
            settle(path := absolute(resume))
            with resuming(path, [RunFolder(path)], chosen, (), FlowerLog()):
                _train(RunFolder(path), grid)
        else:
            with new_run(Request(None, chosen), out or None, FlowerLog()) as folder:
                _train(folder, grid)
    except (InputError, RunError) as error:
        log(ERROR, "%s", error)
        raise error.with_traceback(None) from None


def _train(folder: RunFolder, grid: Grid) -> None:
    log(INFO, "Results go to %s", folder.path)
    try:
        if not folder.is_done:
            train(folder, grid, {}, FlowerLog())
    finally:
        if folder.summary()["status"] == "running":  # As after `flwr stop`.
            folder.set_status("interrupted")
    log(INFO, "Done. Draw the pictures with: uavfl report %s", folder.path)
