"""Datasets that make each row when it is asked for."""

import random

import numpy as np
import torch
from torch.utils.data import Dataset

from examples.data import stripes

NOISES = {
    "torch": lambda: torch.rand(()).item(),
    "numpy": lambda: np.random.rand(),  # noqa: NPY002
    "random": lambda: random.random(),
}


class Corners(Dataset):
    """The class is which of four inputs is high. Each generator in `noises` adds one more input."""

    def __init__(self, size=60, noises=(), width=4):
        self.size, self.noises, self.width, self.seen = size, noises, width, []

    def __len__(self):
        return self.size

    def __getitem__(self, index):
        noise = [NOISES[name]() for name in self.noises]
        self.seen.append((index, *noise))
        inputs = torch.full((self.width,), index % 7 / 10)
        inputs[index % 4] += 1
        return torch.cat([inputs, torch.tensor(noise)]), index % 4


def augmented():
    return Corners(60, NOISES), Corners(20, NOISES)


class Jittered(Dataset):
    def __init__(self, rows):
        self.rows = rows

    def __len__(self):
        return len(self.rows)

    def __getitem__(self, index):
        inputs, label = self.rows[index]
        return inputs + sum(noise() for noise in NOISES.values()) / 10, label


def jittered_stripes():
    return [*map(Jittered, stripes())]


def brightest(outputs, labels):
    return {"brightest": outputs.amax(dim=1).mean()}
