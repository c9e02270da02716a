"""Baseline (a): the same training as a tuned plain PyTorch loop, with no channel and no record.

It has all of uavfl's tuning that a loop can have: the same network, tensors in memory, channels-last and the
allocator's settings. By default it uses every core. It prints the seconds of each round.
"""

import sys
import time

import torch
from torch.nn import functional

from uavfl.client.compute import keep_freed_memory
from uavfl.client.data.loading import load_data
from uavfl.client.models import built_in
from uavfl.client.settings import DataSettings

DEVICES, STEPS, BATCH_SIZE = 20, 5, 64


def main(
    rounds: int, data_dir: str, name: str = "cnn", batch_size: int = BATCH_SIZE, step: str = "foreach"
) -> None:
    keep_freed_memory()
    data = load_data(DataSettings(name="mnist", dir=data_dir or None), {})
    images, labels = data.train.batch(slice(None), torch.device("cpu"))
    shares = torch.randperm(len(labels)).chunk(DEVICES)
    model = built_in(name, (1, 28, 28), 10)
    parameters = list(model.parameters())
    weights = [parameter.detach().clone() for parameter in parameters]
    for _ in range(rounds):
        started = time.perf_counter()
        totals = [torch.zeros_like(weight) for weight in weights]
        for share in shares:
            with torch.no_grad():
                torch._foreach_copy_(parameters, weights)
            optimiser = torch.optim.SGD(parameters, lr=0.05, momentum=0.5, **{step: True})
            for batch in share[torch.randint(len(share), (STEPS, int(batch_size)))]:
                optimiser.zero_grad()
                functional.cross_entropy(model(images.index_select(0, batch)), labels[batch]).backward()
                optimiser.step()
            with torch.no_grad():
                torch._foreach_add_(totals, parameters, alpha=1 / DEVICES)
        weights = totals
        print("round_seconds", time.perf_counter() - started)


if __name__ == "__main__":
    main(int(sys.argv[1]), *sys.argv[2:])
