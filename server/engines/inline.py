"""The engine that runs the same apps in this process."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from uavfl.client.app import cohort_app
from uavfl.server.callbacks import Callback
from uavfl.server.engines.job import Job
from uavfl.server.grids.inline import InlineGrid


def run_inline(job: Job, callback: Callback) -> None:
    """Do a job on nodes that take turns."""
    with flower_logging_to(job.log):
        job.work(InlineGrid(cohort_app(lambda: job.objects), job.nodes.count or 1), callback)


@contextmanager
def flower_logging_to(file: Path) -> Iterator[None]:
    """Send Flower's log to a file instead of the screen."""
    logger, handler = logging.getLogger("flwr"), logging.FileHandler(file, encoding="utf-8")
    handlers, propagate = logger.handlers, logger.propagate
    handler.handleError = lambda record: None  # type: ignore[method-assign]  # The run reports a full disk.
    logger.handlers, logger.propagate = [handler], False
    try:
        yield
    finally:
        logger.handlers, logger.propagate = handlers, propagate
        handler.close()
