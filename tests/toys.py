"""Small data and models, some of them faulty, which settings name as `tests.toys:name`."""

import os
import signal
import time
from pathlib import Path

import torch
from torch import nn

MARK = 7.0
SETTINGS = {
    "data.name": "tests.toys:blobs",
    "train.model": "tests.toys:Net",
    "train.steps": 2,
    "strategy": "static-repeat",
    "devices.count": 6,
    "rounds": 3,
    "engine": "inline",
}


def blobs():
    """Four classes in 20 dimensions. One training example is marked, and so is the device that holds it."""
    labels = torch.arange(340) % 4
    inputs = torch.randn(4, 20)[labels] + torch.randn(340, 20)
    inputs[0, 0] = MARK
    return (inputs[:240], labels[:240]), (inputs[240:], labels[240:])


def other_blobs():
    (inputs, labels), test = blobs()
    return (inputs + 1, labels), test


class Net(nn.Sequential):
    """It has an odd number of parameters, enough for a measured error to be close to its mean."""

    def __init__(self):
        super().__init__(nn.Linear(20, 1601), nn.ReLU(), nn.Linear(1601, 4))


def with_buffers():
    return nn.Sequential(nn.Linear(20, 64), nn.BatchNorm1d(64), nn.Dropout(), nn.ReLU(), nn.Linear(64, 4))


class Faulty(Net):
    def forward(self, inputs):
        logits = super().forward(inputs)
        return self.fail(logits) if self.training and (inputs == MARK).any() else logits


class Raises(Faulty):
    def fail(self, logits):
        raise ValueError("flat battery")


class Exits(Faulty):
    def fail(self, logits):
        raise SystemExit(3)


class Hangs(Faulty):
    def fail(self, logits):
        time.sleep(600)


class GivesNan(Faulty):
    def fail(self, logits):
        return logits * torch.nan


class Dies(Faulty):
    """Its process dies every time."""

    def fail(self, logits):
        os.kill(os.getpid(), signal.SIGKILL)


class FreezesOnce(Faulty):
    """Its process stops dead, beyond any time limit of its own, the second time that the mark is seen."""

    def fail(self, logits):
        tally = Path(os.environ["TOY_TALLY"])
        with tally.open("a") as file:
            file.write(".")
        if tally.read_text() == "..":
            os.kill(os.getpid(), signal.SIGSTOP)
        return logits
