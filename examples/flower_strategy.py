"""A Flower strategy of your own, on an ideal link: FedAvg with a learning rate that decays.

uavfl run --set strategy=examples.flower_strategy:DecayingFedAvg
"""

from collections.abc import Iterable

from flwr.app import ArrayRecord, ConfigRecord, Message
from flwr.serverapp import Grid
from flwr.serverapp.strategy import FedAvg


class DecayingFedAvg(FedAvg):
    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        config["lr"] = 0.1 * 0.95 ** (server_round - 1)  # Devices use this in place of train.lr.
        return super().configure_train(server_round, arrays, config, grid)
