"""The one call of `run_simulation`, which Flower has deprecated. `ActorGrid` can take its place."""

from typing import Any

from flwr.clientapp import ClientApp
from flwr.serverapp import ServerApp
from flwr.simulation import run_simulation


def run_in_simulation(server: ServerApp, client: ClientApp, nodes: int, gpu_share: float = 0) -> None:
    """Run two apps in Flower's simulation, whose workers each claim a core and this share of a GPU."""
    resources: Any = {"client_resources": {"num_cpus": 1, "num_gpus": gpu_share}}
    run_simulation(server, client, nodes, backend_config=resources)
