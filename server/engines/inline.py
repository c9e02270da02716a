"""The engine that runs the same apps in this process."""

import logging
import threading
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
    """Send what Flower logs in this thread to a file instead of the screen."""
    logger, handler = logging.getLogger("flwr"), logging.FileHandler(file, encoding="utf-8")
    handler.handleError = lambda record: None  # type: ignore[method-assign]  # The run reports a full disk.
    thread = threading.get_ident()

    def divert(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            handler.handle(record)
        return record.thread != thread

    logger.addFilter(divert)
    try:
        yield
    finally:
        logger.removeFilter(divert)
        handler.close()
