"""A ClientApp that knows nothing of uavfl, and ways to run it in this process."""

import random

import numpy as np
from flwr.app import Array, ArrayRecord, Error, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

import uavfl
from uavfl.server.grids.inline import InlineGrid

NODES = 5
IDEAL = {"strategy": "error-free"}
DEAD = {"strategy": "static", "radio.gain-db": -200}


def model(size=40):
    rng = np.random.default_rng(0)
    return {
        "weight": rng.standard_normal((size, 3)).astype(np.float32),
        "bias": rng.standard_normal(7),
        "scale": np.array(0.5, np.float32),
        "frozen": rng.standard_normal(4).astype(np.float32),
        "norm.running_var": np.full(6, 1e-3, np.float32),
        "norm.num_batches_tracked": np.array(0),
    }


def trained(arrays, device, number, mu=0.0):
    """Move each array some of the way to the device's own target."""
    rng, result = np.random.default_rng([device, number]), {}
    for name, values in arrays.items():
        if "tracked" in name:
            result[name] = np.array(int(values) + device + 1)
        elif "running_var" in name:
            result[name] = values * rng.uniform(0.5, 1.5, values.shape).astype(values.dtype)
        else:
            step = (0.1 * (1 + device) * rng.standard_normal(values.shape) + 0.05 - 0.2 * values) / (1 + mu)
            result[name] = values if name == "frozen" else np.asarray(values + step, values.dtype)
    return result


def record(arrays):
    return ArrayRecord({name: Array(values) for name, values in arrays.items()})


def values(arrays):
    return {name: array.numpy() for name, array in arrays.items()}


def client(change=lambda content, device, number: None, mods=None):
    """`change` may alter a reply's content, or return the error to send in its place."""
    app = ClientApp(mods=[uavfl.device_mod] if mods is None else mods)

    @app.train()
    def train(message, context):
        device, config = context.node_config["partition-id"], message.content["config"]
        number, mu = config["server-round"], config.get("proximal-mu", 0)
        arrays = record(trained(values(message.content["arrays"]), device, number, mu))
        metrics = {"num-examples": 10 * (device + 1), "trust": 9.0 - device, "train_loss": 1 + device / 100}
        content = RecordDict({"arrays": arrays, "metrics": MetricRecord(metrics)})
        return Message(change(content, device, number) or content, reply_to=message)

    @app.evaluate()
    def evaluate(message, context):
        metrics = MetricRecord(
            {
                "num-examples": 1,
                "trust": 1,
                "size": float(message.content["arrays"].to_numpy_ndarrays()[0].flat[0]),
            }
        )
        return Message(RecordDict({"metrics": metrics}), reply_to=message)

    return app


def failing(content, device, number):
    return Error(0, "flat battery") if (device + number) % 4 == 0 else None


def run(strategy, app=None, arrays=None, rounds=3, nodes=NODES, **options):
    state = random.getstate()
    random.seed(0)  # Flower samples nodes with it.
    try:
        grid = InlineGrid(app or client(), nodes)
        return strategy.start(grid, record(arrays or model()), rounds, **options)
    finally:
        random.setstate(state)


def assert_same(result, expected, tolerance=1e-5):
    assert list(result.arrays) == list(expected.arrays)
    for name, wanted in values(expected.arrays).items():
        np.testing.assert_allclose(
            result.arrays[name].numpy(), wanted, 0, tolerance, err_msg=name, strict=True
        )
