"""Labelled examples in memory."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from uavfl.core.errors import InputError
from uavfl.core.randomness import stream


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

    def held_out(self, share: float) -> "DataSet":
        """Return the training set alone, with a share of it as the test set, whatever the run's seed."""
        train = self.train
        if (count := round(share * len(train))) == 0:
            raise InputError(f"data.validation-share = {share:g} holds out none of {len(train):,} examples.")
        order = torch.from_numpy(stream(0, "validation").permutation(len(train)))
        parts = (rows.sort().values for rows in (order[count:], order[:count]))
        return DataSet(
            *(replace(train, inputs=train.inputs[rows], labels=train.labels[rows]) for rows in parts)
        )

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
