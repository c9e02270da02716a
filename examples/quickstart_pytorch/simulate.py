"""The app under `run_simulation`, in place of `flwr run`."""

from flwr.simulation import run_simulation
from quickstart import client_app, server_app

run_simulation(server_app.app, client_app.app, 10, backend_config={"client_resources": {"num_cpus": 1}})
