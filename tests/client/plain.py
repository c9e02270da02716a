"""Federated averaging in plain PyTorch, as the oracle for what a user's loaders and inputs should train."""

import copy

import torch
from torch.nn import functional

from tests.runs import model, train

# A round is one pass over each device's loader.
SETTINGS = {"strategy": "error-free", "devices.count": 2, "rounds": 2, "train.epochs": 1, "train.lr": 0.1}


def seeded(make, *arguments, **keywords):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return make(*arguments, **keywords)


def whole(net, inputs):
    return net(inputs)


def fedavg(net, loaders, sizes, call=whole, loss=functional.cross_entropy, factors=(1, 1), make=None):
    """Return the model after a round for each factor of the learning rate."""
    net = copy.deepcopy(net)
    for factor in factors:
        total = dict.fromkeys(net.state_dict(), 0)
        for loader, size in zip(loaders, sizes, strict=True):
            own = copy.deepcopy(net)
            optimiser = make(own.parameters(), 0.1) if make else torch.optim.SGD(own.parameters(), 0.1, 0.5)
            torch.optim.lr_scheduler.LambdaLR(optimiser, lambda _, factor=factor: factor)
            for inputs, targets in loader:
                optimiser.zero_grad()
                loss(call(own, inputs), targets).backward()
                optimiser.step()
            for name, tensor in own.state_dict().items():
                total[name] = total[name] + tensor * size / sum(sizes)
        net.load_state_dict(total)
    return net.requires_grad_(False)


def assert_trains(path, data, net, expected, settings=None):
    """Return the last row and the warnings of a run that ends at the expected model."""
    folder, warnings = train(
        path, SETTINGS | {"data.name": lambda: data, "train.model": net} | (settings or {})
    )
    torch.testing.assert_close(model(folder), expected.state_dict())
    return folder.rows()[-1], warnings
