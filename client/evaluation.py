"""Testing the global model."""

from concurrent.futures import ThreadPoolExecutor

import torch
from torch import Tensor

from uavfl.client.compute import repeatable
from uavfl.client.data.examples import Source
from uavfl.client.task import LearningTask
from uavfl.core.errors import RunError

BATCH_SIZE = 100  # Small enough for a batch's activations to stay in the processor's cache.


def evaluate(task: LearningTask, test: Source, threads: int = 1) -> dict[str, float]:
    """Return the mean loss, any accuracy, and a user's metrics. The number of threads changes none."""

    def score(first: int) -> dict[str, float]:
        return totals(task, *test.batch(slice(first, first + BATCH_SIZE), task.device))

    task.module.eval()
    with repeatable(0), ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
        # A user's dataset may hold what only its own thread can use, such as a database's connection.
        batches = list((pool.map if threads > 1 else map)(score, range(0, len(test), BATCH_SIZE)))
    if odd := {name for batch in batches for name in batch.keys() ^ batches[0].keys()}:
        raise RunError(f"train.metrics gave {min(odd)!r} for only some batches, so it has no mean.")
    return {name: sum(batch[name] for batch in batches) / len(test) for name in batches[0]}


def totals(task: LearningTask, inputs: Tensor, targets: Tensor) -> dict[str, float]:
    """Return each figure's sum over one batch."""
    with torch.no_grad():
        outputs = task(inputs)
        sums, means = task.totals(outputs, targets), task.metrics(outputs, targets) if task.metrics else {}
    if "loss" in means:
        raise RunError("train.metrics can't give 'loss', which is the column of train.loss. Rename it.")
    return sums | {name: mean * len(targets) for name, mean in means.items()}
