"""Reading a user's examples at once, or leaving them where they are until a batch needs them."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Subset

from uavfl.client.compute import generator_states, repeatable
from uavfl.client.data.examples import Examples, LazyExamples, Source, concatenated
from uavfl.client.data.rows import Rows, columns_of, examples_of, rows_of
from uavfl.core.arrays import Vector
from uavfl.core.errors import InputError
from uavfl.core.machine import memory_bytes

LARGE_BYTES = 1e9
COPIES = 2.25  # Reading at once holds the rows, their stack, and a flag for each number.


class Reader:
    """Reads as the setting `data.read` says. With `any_labels`, they need not be class numbers."""

    def __init__(self, how: str, any_labels: bool) -> None:
        self._how, self._any_labels = how, any_labels
        self.froze_transforms = False

    def read(self, parts: Sequence[Any]) -> tuple[Source, list[int]]:
        """Return the examples of all the parts, one after another, and how many each part has."""
        indexed = [rows_of(part, is_lazy=self._how == "lazy") for part in parts]
        if self._how == "lazy" and None in indexed:
            raise InputError(
                "data.read = lazy needs rows that can be fetched by number, which a stream or a DataLoader "
                "with its own way to make batches lacks. Give a Dataset with __getitem__ and __len__."
            )
        total, sources = sum(rows.size for rows in indexed if rows), list[Source]()
        for part, rows in zip(parts, indexed, strict=True):
            sources.append(self._by_rows(rows, total) if rows else self._examples(*columns_of(part)))
        whole = _joined(sources)
        if isinstance(whole, LazyExamples):
            _check_repeatable(whole)
        return whole, list(map(len, sources))

    def _by_rows(self, rows: Rows, total: int) -> Source:
        if not rows.size:
            raise InputError("There are no examples.")
        lazy = LazyExamples(
            lambda indices: self._examples(*rows.read(indices.tolist())), np.arange(rows.size)
        )
        if self._how == "lazy":
            return _with_listed_labels(lazy, rows.source)
        states = generator_states()
        inputs, labels = rows.read([0])  # Kept, since reading it twice would move a random transform on.
        if self._how == "auto" and _is_better_lazy(lazy, total * _bytes(self._examples(inputs, labels))):
            return _with_listed_labels(lazy, rows.source)
        later_inputs, later_labels = rows.read(range(1, rows.size))
        self.froze_transforms |= self._how == "auto" and states != generator_states()
        return self._examples(inputs + later_inputs, labels + later_labels)

    def _examples(self, inputs: Any, labels: Any) -> Examples:
        return examples_of(inputs, labels, any_labels=self._any_labels)


def _bytes(examples: Examples) -> int:
    return examples.inputs.nbytes + examples.labels.nbytes


def _is_better_lazy(examples: LazyExamples, size_bytes: float) -> bool:
    """Return whether examples don't fit, or else are large and give the same numbers either way."""
    if COPIES * size_bytes > memory_bytes() - LARGE_BYTES and size_bytes > LARGE_BYTES / 10:
        return True
    if size_bytes <= LARGE_BYTES:
        return False
    with repeatable(0):
        states = generator_states()
        examples.take(examples.sample_rows)
        return states == generator_states() and _is_repeatable(examples)


def _is_repeatable(examples: LazyExamples) -> bool:
    first = examples.sample
    with repeatable(0):
        again = examples.take(examples.sample_rows)
    labels = first.labels.nan_to_num(), again.labels.nan_to_num()  # NaN may mark a missing label.
    return torch.equal(first.inputs, again.inputs) and torch.equal(*labels)


def _check_repeatable(examples: LazyExamples) -> None:
    if not _is_repeatable(examples):
        raise InputError(
            "Under one seed, the same rows came out otherwise when read again, so no run could be repeated. "
            "Let transforms draw on the global generators of torch, NumPy or random, not on their own."
        )


def _with_listed_labels(examples: LazyExamples, source: Any) -> LazyExamples:
    """Take the labels from a dataset's `targets`, as torchvision's have, if those are what its rows give."""
    with suppress(AttributeError, TypeError, ValueError, RuntimeError):
        listed = _targets(source)
        if listed.shape == (len(examples),) and torch.equal(
            listed[examples.sample_rows], examples.sample.labels
        ):
            return LazyExamples(examples.read, examples.rows, listed)
    return examples


def _targets(source: Any) -> Tensor:
    if isinstance(source, Subset):
        return _targets(source.dataset)[torch.as_tensor(source.indices)]
    if getattr(source, "target_transform", None):
        raise ValueError("The rows give other labels.")
    return torch.as_tensor(source.targets).long()


def _joined(parts: list[Source]) -> Source:
    if len(parts) == 1:
        return parts[0]
    if all(isinstance(part, Examples) for part in parts):
        return concatenated([part.sample for part in parts])
    starts = np.cumsum([0, *map(len, parts)])

    def read(rows: Vector) -> Examples:
        runs = groupby(rows.tolist(), lambda row: int(np.searchsorted(starts, row, "right")) - 1)
        return concatenated([parts[k].take(np.array(list(run)) - starts[k]) for k, run in runs])

    return LazyExamples(read, np.arange(starts[-1]))
