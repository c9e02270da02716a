"""Our strategy and our devices, for use in a Flower app of one's own."""

from collections.abc import Callable
from dataclasses import dataclass

from flwr.app import ArrayRecord, MetricRecord
from flwr.clientapp import ClientApp
from flwr.serverapp.strategy import Strategy

from uavfl.api.progress import Display
from uavfl.client.device import device_app
from uavfl.core.errors import InputError
from uavfl.presets import PRESETS
from uavfl.server.config.loading import load_settings
from uavfl.server.config.request import Config, Overrides, Request
from uavfl.server.experiment import Experiment
from uavfl.server.startup import check_runs
from uavfl.server.wrapped_run import WrappedRun


@dataclass(frozen=True)
class FlowerParts:
    """The arguments of `Strategy.start`, and the ClientApp to run on `nodes` SuperNodes, one a device."""

    strategy: Strategy
    initial_arrays: ArrayRecord
    evaluate: Callable[[int, ArrayRecord], MetricRecord]
    client_app: ClientApp
    nodes: int


def flower(config: Config = None, settings: Overrides = None) -> FlowerParts:
    """Return an experiment's parts as Flower objects. The arguments are those of `run`."""
    request = Request(config, settings, PRESETS)
    run, display = load_settings(request.values, request.objects), Display(show_progress=False)
    if run[0].app.dir:
        raise InputError("app.dir is for run and compare. uavfl.flower gives the parts of uavfl's own app.")
    request.warn(display.on_warning)
    check_runs([run], request.objects, display)
    experiment = Experiment(*run, request.objects)
    notes = experiment.strategy.notes if isinstance(experiment.strategy, WrappedRun) else []
    for warning in (*experiment.warnings, *notes):
        display.on_warning(warning)
    if request.values.get("server.average-rounds", 1) > 1:
        display.on_warning("server.average-rounds has no effect here, as your app tests and saves the model.")
    return FlowerParts(
        strategy=experiment.strategy,
        initial_arrays=experiment.arrays,
        evaluate=lambda _, arrays: MetricRecord(dict(experiment.evaluate(arrays))),
        client_app=device_app(experiment.client_settings, request.objects),
        nodes=len(experiment.site.ids),
    )
