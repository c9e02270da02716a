"""Testing the global model."""

from concurrent.futures import ThreadPoolExecutor

import torch
from torch import nn
from torch.nn import functional

from uavfl.client.compute import repeatable
from uavfl.client.data.examples import Examples

BATCH_SIZE = 100  # Small enough for a batch's activations to stay in the processor's cache.


def evaluate(model: nn.Module, test: Examples, threads: int = 1) -> dict[str, float]:
    """Return the accuracy and the mean cross-entropy. The number of threads changes neither."""
    device = next(model.parameters()).device
    model.eval()

    def score(first: int) -> tuple[int, float]:
        inputs, labels = test.batch(slice(first, first + BATCH_SIZE), device)
        with torch.no_grad():
            logits = model(inputs)
        hits = int((logits.argmax(dim=1) == labels).sum())
        return hits, float(functional.cross_entropy(logits, labels, reduction="sum"))

    with repeatable(0), ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
        hits, losses = zip(*pool.map(score, range(0, len(test), BATCH_SIZE)), strict=True)
    return {"accuracy": sum(hits) / len(test), "loss": sum(losses) / len(test)}
