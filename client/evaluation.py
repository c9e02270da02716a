"""Testing the global model."""

from concurrent.futures import ThreadPoolExecutor

import torch

from uavfl.client.classifier import Classifier
from uavfl.client.compute import repeatable
from uavfl.client.data.examples import Examples

BATCH_SIZE = 100  # Small enough for a batch's activations to stay in the processor's cache.


def evaluate(model: Classifier, test: Examples, threads: int = 1) -> dict[str, float]:
    """Return the accuracy and the mean cross-entropy. The number of threads changes neither."""
    model.module.eval()

    def score(first: int) -> tuple[int, float]:
        inputs, labels = test.batch(slice(first, first + BATCH_SIZE), model.device)
        with torch.no_grad():
            logits = model(inputs)
        logits = logits.to(
            torch.promote_types(logits.dtype, torch.float32)
        )  # A sum in half precision is coarse.
        hits = int((model.classes(logits) == labels).sum())
        return hits, float(model.loss(logits, labels, "sum"))

    with repeatable(0), ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
        hits, losses = zip(*pool.map(score, range(0, len(test), BATCH_SIZE)), strict=True)
    return {"accuracy": sum(hits) / len(test), "loss": sum(losses) / len(test)}
