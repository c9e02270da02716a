"""Training a job's runs in turn on Flower's Ray simulation."""

import threading
from pathlib import Path
from typing import Any

from uavfl.core.errors import RunError
from uavfl.core.machine import workers
from uavfl.server.engines.cluster import start_ray
from uavfl.server.engines.job import Job
from uavfl.server.engines.relay import Relay
from uavfl.server.engines.worker import entrance
from uavfl.server.store.folder import RunFolder


def simulate(job: Job, scratch: Path, relay: Relay) -> None:
    """Do a job, report its end, and then wait to be killed."""
    devices = min(RunFolder(path).settings.devices.count for path in job.folders)
    most_workers = job.nodes.count or devices
    pool = start_ray(job, scratch, min(workers(), most_workers), most_workers)

    # These take seconds to import, which a study side by side is spared.
    from flwr.app import Context
    from flwr.serverapp import Grid, ServerApp
    from flwr.simulation import run_simulation

    from uavfl.client.app import cohort_app

    server = ServerApp()

    @server.main()
    def work(grid: Grid, _: Context) -> None:
        with relay.reporting_end():
            job.work(grid, relay)
        threading.Event().wait()  # Flower's shutdown would wait for ever on a hung worker.

    resources: Any = {"client_resources": {"num_cpus": 1, "num_gpus": pool.gpu_share}}
    run_simulation(
        server, cohort_app(entrance(job)), job.nodes.count or pool.workers, backend_config=resources
    )
    raise RunError(f"Flower's simulation ended early. Its log is {job.log}.")
