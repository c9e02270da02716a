"""Baseline (b): the same training as an ordinary Flower FedAvg app, in the manner of Flower's quickstart.

One node is one device, with a textbook network and a DataLoader. In its favour, each worker keeps the data
as tensors and has one core. It prints the seconds of each round.
"""

import sys
import time
from functools import cache
from itertools import islice, pairwise

import torch
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp
from flwr.serverapp.strategy import FedAvg
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from benchmarks.plain_loop import BATCH_SIZE, DEVICES, STEPS
from uavfl.client.data.loading import load_data
from uavfl.client.settings import DataSettings
from uavfl.server.engines.flower_runtime import run_in_simulation


def network() -> nn.Module:
    return nn.Sequential(
        *(nn.Conv2d(1, 16, 5), nn.ReLU(), nn.MaxPool2d(2), nn.Conv2d(16, 32, 5), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Flatten(), nn.Linear(512, 50), nn.ReLU(), nn.Linear(50, 10)),
    )


@cache
def share(device: int, data_dir: str) -> TensorDataset:
    train = load_data(DataSettings(name="mnist", dir=data_dir or None), {}).train
    return TensorDataset(*train.batch(slice(device, None, DEVICES), torch.device("cpu")))


def main(rounds: int, data_dir: str) -> None:
    client, server = ClientApp(), ServerApp()

    @client.train()
    def train(message: Message, context: Context) -> Message:
        model = network()
        model.load_state_dict(message.content.array_records["arrays"].to_torch_state_dict())
        examples = share(int(context.node_config["partition-id"]), data_dir)
        optimiser = torch.optim.SGD(model.parameters(), lr=0.05, momentum=0.5)
        for images, labels in islice(DataLoader(examples, BATCH_SIZE, shuffle=True), STEPS):
            optimiser.zero_grad()
            nn.functional.cross_entropy(model(images), labels).backward()
            optimiser.step()
        metrics = MetricRecord({"num-examples": len(examples)})
        return Message(
            RecordDict({"arrays": ArrayRecord(model.state_dict()), "metrics": metrics}), reply_to=message
        )

    @server.main()
    def serve(grid: Grid, context: Context) -> None:
        ends: list[float] = []
        strategy = FedAvg(fraction_evaluate=0, min_available_nodes=DEVICES, min_train_nodes=DEVICES)
        initial = ArrayRecord(network().state_dict())
        strategy.start(grid, initial, rounds, evaluate_fn=lambda *_: ends.append(time.perf_counter()))
        for start, end in pairwise(ends):
            print("round_seconds", end - start)

    run_in_simulation(server, client, DEVICES)


if __name__ == "__main__":
    # Imported by name, so that Ray's workers import it too and keep their cache of the data.
    from benchmarks import flower_fedavg

    flower_fedavg.main(int(sys.argv[1]), sys.argv[2])
