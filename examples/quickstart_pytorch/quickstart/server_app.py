"""The server runs FedAvg, and tests each round's model."""

import torch
from flwr.app import ArrayRecord, ConfigRecord, Context, MetricRecord
from flwr.serverapp import Grid, ServerApp
from flwr.serverapp.strategy import FedAvg

import uavfl  # On the air
from quickstart.task import Net, load_data, test

TEST_PARTITION = 1_000_000

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    strategy = FedAvg(fraction_evaluate=0)
    strategy = uavfl.over_the_air(strategy, {"strategy": "uav-joint"})  # On the air
    result = strategy.start(
        grid=grid,
        initial_arrays=initial_arrays(),
        num_rounds=context.run_config.get("num-server-rounds", 3),
        train_config=ConfigRecord({"lr": context.run_config.get("learning-rate", 0.1)}),
        evaluate_fn=global_evaluate,
    )
    torch.save(result.arrays.to_torch_state_dict(), "final_model.pt")


def initial_arrays() -> ArrayRecord:
    torch.manual_seed(0)
    return ArrayRecord(Net().state_dict())


def global_evaluate(server_round: int, arrays: ArrayRecord) -> MetricRecord:
    model = Net()
    model.load_state_dict(arrays.to_torch_state_dict())
    loss, accuracy = test(model, load_data(TEST_PARTITION, examples=2000))
    return MetricRecord({"accuracy": accuracy, "loss": loss})
