"""Our strategy and our devices, for use in a Flower app of one's own."""

from collections.abc import Callable
from dataclasses import dataclass

from flwr.app import ArrayRecord, MetricRecord
from flwr.clientapp import ClientApp
from flwr.serverapp.strategy import Strategy

from client.data.loading import forget_data
from client.device import device_app
from server.config import place
from server.experiment import Experiment
from uavfl.request import Config, Overrides, Request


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
    request = Request(config, settings)
    forget_data()
    experiment = Experiment(*place(request.values), request.given)
    return FlowerParts(
        strategy=experiment.strategy,
        initial_arrays=experiment.initial_arrays,
        evaluate=lambda _, arrays: MetricRecord(dict(experiment.evaluate(arrays))),
        client_app=device_app(experiment.task, request.given),
        nodes=len(experiment.site.ids),
    )
