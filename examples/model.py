"""A model of your own: any function or class that needs no arguments and gives a module that returns logits.

uavfl run --set train.model=examples.model:perceptron
"""

from torch import nn


def perceptron() -> nn.Module:
    return nn.Sequential(nn.Flatten(), nn.Linear(784, 64), nn.BatchNorm1d(64), nn.ReLU(), nn.Linear(64, 10))
