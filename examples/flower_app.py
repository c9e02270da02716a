"""The UAV's strategy in a plain Flower ServerApp, under Flower's own `start`.

scripts/offline python examples/flower_app.py
"""

from flwr.app import Context
from flwr.serverapp import Grid, ServerApp
from flwr.simulation import run_simulation

import uavfl

parts = uavfl.flower(settings={"strategy": "uav-joint", "devices.count": 4})
app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    result = parts.strategy.start(grid, parts.initial_arrays, num_rounds=2, evaluate_fn=parts.evaluate)
    print("accuracy", result.evaluate_metrics_serverapp[2]["accuracy"])
    print("nmse_db", result.train_metrics_clientapp[2]["nmse_db"])


if __name__ == "__main__":
    run_simulation(app, parts.client_app, parts.nodes, backend_config={"client_resources": {"num_cpus": 1}})
