"""Clients of Flower's older API, and Flower's own server for them, in this process."""

import numpy as np
from flwr.app import Context, RecordDict
from flwr.client import Client, NumPyClient
from flwr.clientapp import ClientApp
from flwr.common import Code, FitRes, Status, ndarrays_to_parameters, parameters_to_ndarrays
from flwr.server import Server, ServerAppComponents, ServerConfig, SimpleClientManager
from flwr.serverapp import ServerApp

import uavfl
from tests.wrapper.apps import NODES, trained
from uavfl.core.randomness import seeded
from uavfl.server.grids.inline import InlineGrid

rng = np.random.default_rng(0)
START = [rng.standard_normal((40, 3)).astype(np.float32), rng.standard_normal(7)]


def step(arrays, device, config):
    named = dict(zip(("weight", "bias"), arrays, strict=True))
    return list(trained(named, device, config["round"], config.get("proximal_mu", 0)).values())


class Learner(NumPyClient):
    def __init__(self, device):
        self.device = device

    def get_parameters(self, config):
        return START

    def fit(self, parameters, config):
        if config.get("flat") == self.device:
            raise OSError("flat battery")
        metrics = {"is_late": (self.device + config["round"]) % 3 == 0, "name": f"d{self.device}"}
        return step(parameters, self.device, config), 10 * (self.device + 1), metrics

    def evaluate(self, parameters, config):
        return float(np.square(parameters[1]).sum()), 1, {}


class RawLearner(Client):
    def __init__(self, device):
        self.device = device

    def fit(self, ins):
        arrays = step(parameters_to_ndarrays(ins.parameters), self.device, ins.config)
        return FitRes(Status(Code.OK, ""), ndarrays_to_parameters(arrays), 10 * (self.device + 1), {})


class Saver(Server):
    def fit(self, num_rounds, timeout):
        self.history, seconds = super().fit(num_rounds, timeout)
        return self.history, seconds


def build(kind, config=None, **options):
    own = {"initial_parameters": ndarrays_to_parameters(START)} | options
    return kind(on_fit_config_fn=lambda number: {"round": number, **(config or {})}, **own)


def run(strategy, kind=Learner, rounds=3):
    """Return the final arrays and the history. The nodes' ids are in the opposite order to their devices."""
    client = ClientApp(
        lambda context: kind(context.node_config["partition-id"]).to_client(), [uavfl.device_mod]
    )
    grid, server = InlineGrid(client, NODES), Saver(client_manager=SimpleClientManager(), strategy=strategy)
    for node, context in enumerate(grid._contexts):
        context.node_config["partition-id"] = NODES - 1 - node
    app = ServerApp(server_fn=lambda _: ServerAppComponents(server=server, config=ServerConfig(rounds)))
    with seeded(0):
        app(grid, Context(0, 1, {}, RecordDict(), {}))
    return parameters_to_ndarrays(server.parameters), server.history
