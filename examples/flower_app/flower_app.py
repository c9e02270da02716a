"""The UAV's strategy in a plain Flower ServerApp, under Flower's own `start`.

scripts/offline flwr run examples/flower_app --stream --federation-config "num-supernodes=4"
"""

from flwr.app import Context
from flwr.serverapp import Grid, ServerApp

import uavfl

parts = uavfl.flower(settings={"strategy": "uav-joint", "devices.count": 4})
client_app = parts.client_app
app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    result = parts.strategy.start(grid, parts.initial_arrays, num_rounds=2, evaluate_fn=parts.evaluate)
    print("accuracy", result.evaluate_metrics_serverapp[2]["accuracy"])
    print("nmse_db", result.train_metrics_clientapp[2]["nmse_db"])
