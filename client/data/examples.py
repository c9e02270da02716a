"""Examples with their labels: held in memory, or read when they are needed."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor

from uavfl.client.compute import repeatable
from uavfl.core.arrays import Vector
from uavfl.core.errors import InputError
from uavfl.core.randomness import stream

SAMPLE_SIZE = 16


@dataclass(frozen=True, eq=False)
class Examples:
    """Inputs and their labels. With `pixel_stats`, a mean and a deviation, the inputs are raw bytes."""

    inputs: Tensor
    labels: Tensor
    pixel_stats: tuple[float, float] | None = None

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def sample(self) -> "Examples":
        """The examples that can be looked at without reading any."""
        return self

    @cached_property
    def has_classes(self) -> bool:
        """Whether each label is one class number."""
        return self.labels.ndim == 1 and self.labels.dtype == torch.long and bool(self.labels.min() >= 0)

    def take(self, rows: Vector) -> "Examples":
        """Return some of the examples."""
        indices = torch.from_numpy(rows)
        return replace(self, inputs=self.inputs[indices], labels=self.labels[indices])

    subset = take

    def batch(self, indices: Tensor | slice, device: torch.device) -> tuple[Tensor, Tensor]:
        """Return inputs ready for a model, and their labels."""
        rows = torch.arange(len(self))[indices] if isinstance(indices, slice) else indices
        inputs = self.inputs.index_select(0, rows).to(device)  # Faster than indexing, and never a view.
        if self.pixel_stats:
            mean, std = self.pixel_stats
            inputs = inputs.float().sub_(255 * mean).div_(255 * std)
        return inputs, self.labels.index_select(0, rows).to(device)


@dataclass(frozen=True, eq=False)
class LazyExamples:
    """The `rows` that `read` fetches afresh each time. Its random numbers are the caller's to seed.

    `listed_labels` are those of all that it can read, where they are known without reading.
    """

    read: Callable[[Vector], Examples]
    rows: Vector
    listed_labels: Tensor | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def sample_rows(self) -> Vector:
        """A few places, from the first to the last."""
        return np.linspace(0, len(self) - 1, min(len(self), SAMPLE_SIZE)).astype(int)

    @cached_property
    def sample(self) -> Examples:
        """The examples in those places, the same in every process."""
        with repeatable(0):
            return self.take(self.sample_rows)

    @cached_property
    def labels(self) -> Tensor:
        """Every label. Unless they are listed, this reads each example once."""
        if self.listed_labels is not None:
            return self.listed_labels[torch.from_numpy(self.rows)]
        with repeatable(0):
            starts = range(0, len(self), SAMPLE_SIZE)
            # As lists, since small tensors that stay would keep the freed inputs' memory from being reused.
            chunks = [self.read(self.rows[i : i + SAMPLE_SIZE]).labels.tolist() for i in starts]
        return torch.tensor([label for chunk in chunks for label in chunk])

    def take(self, rows: Vector) -> Examples:
        """Read some of the examples."""
        return self.read(self.rows[rows])

    def subset(self, rows: Vector) -> "LazyExamples":
        """Return some of the examples, unread."""
        return replace(self, rows=self.rows[rows])

    def batch(self, indices: Tensor | slice, device: torch.device) -> tuple[Tensor, Tensor]:
        """Return inputs ready for a model, and their labels."""
        rows = self.rows[indices if isinstance(indices, slice) else indices.numpy()]
        return self.read(rows).batch(slice(None), device)


Source: TypeAlias = Examples | LazyExamples


def concatenated(parts: Sequence[Examples]) -> Examples:
    """Return several sets of examples as one."""
    if len(parts) == 1:
        return parts[0]
    kinds = {
        (part.inputs.shape[1:], part.inputs.dtype, part.labels.shape[1:], part.pixel_stats) for part in parts
    }
    if len(kinds) > 1:
        raise InputError("The devices' examples differ in shape or type. Transform them all alike.")
    inputs, labels = torch.cat([part.inputs for part in parts]), torch.cat([part.labels for part in parts])
    return Examples(inputs, labels, parts[0].pixel_stats)


@dataclass(frozen=True, eq=False)
class DataSet:
    """The examples that devices train on, and those that the server tests on.

    If they came split among `devices`, `owners` has the device of each training example.
    """

    train: Source
    test: Source
    owners: Vector | None = None
    devices: int = 0
    warnings: tuple[str, ...] = ()

    def held_out(self, share: float) -> "DataSet":
        """Return the training set alone, with a share of it as the test set, whatever the run's seed."""
        train = self.train
        if (count := round(share * len(train))) == 0:
            raise InputError(f"data.validation-share = {share:g} holds out none of {len(train):,} examples.")
        order = stream(0, "validation").permutation(len(train))
        kept, held = np.sort(order[count:]), np.sort(order[:count])
        owners = None if self.owners is None else self.owners[kept]
        return replace(self, train=train.subset(kept), test=train.subset(held), owners=owners)

    @cached_property
    def sample(self) -> "DataSet":
        """The examples that can be looked at without reading any more."""
        return DataSet(self.train.sample, self.test.sample)

    @property
    def has_classes(self) -> bool:
        """Whether each label is one class number."""
        return self.train.sample.has_classes and self.test.sample.has_classes

    @cached_property
    def classes(self) -> int:
        """How many outputs a classifier needs."""
        return int(max(self.train.labels.max(), self.test.labels.max())) + 1

    @cached_property
    def fingerprint(self) -> str:
        """A hash that tells two copies apart. Of lazy examples it takes their number and a sample."""
        digest = hashlib.sha256()
        for part in (self.train, self.test):
            for tensor in (part.sample.inputs, part.sample.labels):
                single = tensor.float() if tensor.is_floating_point() else tensor  # As stored runs hashed it.
                digest.update(single.contiguous().numpy().data)
            if isinstance(part, LazyExamples):
                digest.update(str(len(part)).encode())
        if self.owners is not None:
            digest.update(self.owners.tobytes())
        return digest.hexdigest()[:16]
