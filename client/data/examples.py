"""Labelled examples in memory."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Examples:
    """Inputs and their classes. With `pixel_stats`, a mean and a deviation, the inputs are raw bytes."""

    inputs: Tensor
    labels: Tensor
    pixel_stats: tuple[float, float] | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def batch(self, indices: Tensor | slice, device: torch.device) -> tuple[Tensor, Tensor]:
        """Return inputs ready for a model, and their labels."""
        rows = torch.arange(len(self))[indices] if isinstance(indices, slice) else indices
        inputs = self.inputs.index_select(0, rows).to(device)  # Faster than indexing, and never a view.
        if self.pixel_stats:
            mean, std = self.pixel_stats
            inputs = inputs.float().sub_(255 * mean).div_(255 * std)
        return inputs, self.labels.index_select(0, rows).to(device)


@dataclass(frozen=True, eq=False)
class DataSet:
    """The examples that devices train on, and those that the server tests on."""

    train: Examples
    test: Examples

    @cached_property
    def classes(self) -> int:
        """How many outputs a model needs."""
        return int(max(self.train.labels.max(), self.test.labels.max())) + 1

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all the examples, by which two copies are known to be the same."""
        digest = hashlib.sha256()
        for tensor in (self.train.inputs, self.train.labels, self.test.inputs, self.test.labels):
            single = tensor.float() if tensor.is_floating_point() else tensor  # As stored runs hashed it.
            digest.update(single.contiguous().numpy().data)
        return digest.hexdigest()[:16]
