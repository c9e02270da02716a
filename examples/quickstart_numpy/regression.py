"""A linear regression in NumPy alone, on the air. Run it with `flwr run`."""

import numpy as np
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp
from flwr.serverapp.strategy import FedAvg

import uavfl  # On the air

TRUTH = np.random.default_rng(0).standard_normal(200)

client = ClientApp(mods=[uavfl.device_mod])  # On the air
server = ServerApp()


@client.train()
def train(message: Message, context: Context) -> Message:
    device = context.node_config["partition-id"]
    rng = np.random.default_rng([1, device])
    inputs = rng.standard_normal((rng.integers(300, 600), len(TRUTH)))
    targets = inputs @ TRUTH + 0.1 * rng.standard_normal(len(inputs))

    (weights,) = message.content["arrays"].to_numpy_ndarrays()
    for _ in range(5):
        weights = weights - 0.2 * inputs.T @ (inputs @ weights - targets) / len(inputs)
    metrics = MetricRecord({"num-examples": len(inputs)})
    return Message(RecordDict({"arrays": ArrayRecord([weights]), "metrics": metrics}), reply_to=message)


def evaluate(server_round: int, arrays: ArrayRecord) -> MetricRecord:
    (weights,) = arrays.to_numpy_ndarrays()
    return MetricRecord({"loss": float(np.mean((weights - TRUTH) ** 2))})


@server.main()
def main(grid: Grid, context: Context) -> None:
    strategy = FedAvg(fraction_evaluate=0)
    strategy = uavfl.over_the_air(strategy, {"strategy": "uav-tour"})  # On the air
    rounds = context.run_config.get("num-server-rounds", 5)
    strategy.start(grid, ArrayRecord([np.zeros_like(TRUTH)]), rounds, evaluate_fn=evaluate)
