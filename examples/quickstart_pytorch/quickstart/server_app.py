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
    strategy = FedAvg(float(context.run_config["fraction-train"]), fraction_evaluate=0, min_train_nodes=1)
    strategy = uavfl.over_the_air(strategy, {"strategy": "uav-joint"})  # On the air
    result = strategy.start(
        grid=grid,
        initial_arrays=ArrayRecord(Net().state_dict()),
        num_rounds=context.run_config.get("num-server-rounds", 3),
        train_config=ConfigRecord({"lr": context.run_config.get("learning-rate", 0.1)}),
        evaluate_fn=global_evaluate,
    )
    torch.save(result.arrays.to_torch_state_dict(), "final_model.pt")


def global_evaluate(server_round: int, arrays: ArrayRecord) -> MetricRecord:
    model = Net()
    model.load_state_dict(arrays.to_torch_state_dict())
    loss, accuracy = test(model, load_data(TEST_PARTITION, examples=2000))
    return MetricRecord({"accuracy": accuracy, "loss": loss})
