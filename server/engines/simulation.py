"""Training a job's runs in turn on Ray: in Flower's simulation, or on a cluster's actors."""

import threading
from pathlib import Path
from typing import TYPE_CHECKING

from uavfl.core.errors import RunError
from uavfl.core.machine import workers
from uavfl.server.engines.cluster import start_ray
from uavfl.server.engines.job import Job
from uavfl.server.engines.relay import Relay
from uavfl.server.engines.worker import entrance
from uavfl.server.store.folder import RunFolder

if TYPE_CHECKING:
    from flwr.serverapp import Grid


def simulate(job: Job, scratch: Path, relay: Relay) -> None:
    """Do a job, report its end, and then wait to be killed."""
    devices = min(RunFolder(path).settings.devices.count for path in job.folders)
    most_workers = job.nodes.count or devices
    pool = start_ray(job, scratch, min(workers(), most_workers), most_workers)

    nodes = job.nodes.count or pool.workers

    def work(grid: "Grid", *_: object) -> None:
        with relay.reporting_end():
            job.work(grid, relay)
        threading.Event().wait()  # Flower's shutdown would wait for ever on a hung worker.

    # These take seconds to import, which a study side by side is spared.
    from flwr.serverapp import ServerApp

    from uavfl.client.app import cohort_app
    from uavfl.server.engines.actors import ActorGrid
    from uavfl.server.engines.flower_runtime import run_in_simulation

    if job.nodes.ray_address:
        return work(ActorGrid(entrance(job), nodes, pool))
    server = ServerApp()
    server.main()(work)
    run_in_simulation(server, cohort_app(entrance(job)), nodes, pool.gpu_share)
    raise RunError(f"Flower's simulation ended early. Its log is {job.log}.")
