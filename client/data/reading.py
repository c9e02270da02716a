"""Reading a user's examples at once, or leaving them where they are until a batch needs them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset, Subset

from uavfl.client.compute import generator_states, repeatable
from uavfl.client.data.columns import batch_of, examples_of
from uavfl.client.data.examples import (
    Collation,
    Examples,
    LazyExamples,
    Sampling,
    Source,
    concatenated,
    contents,
)
from uavfl.client.data.loaders import Loader, Role
from uavfl.client.data.rows import Rows, columns_of, rows_of
from uavfl.client.nested import tensors_in
from uavfl.core.arrays import Vector
from uavfl.core.errors import InputError
from uavfl.core.machine import memory_bytes

LARGE_BYTES = 1e9
COPIES = 2.25  # Reading at once holds the rows, their stack, and a flag for each number.
FROZEN_WARNING = (
    "The training set draws random numbers as it is read, but it is read only once. To have its transforms "
    "drawn afresh for every batch, set data.read=lazy; data.read=eager silences this."
)
STREAM_WARNING = (
    "The training set is a stream that draws random numbers, but it is read only once. To have transforms "
    "drawn afresh for every batch, give a Dataset with __getitem__; data.read=eager silences this."
)


class Reader:
    """Reads as the setting `data.read` says. With `any_labels`, they need not be class numbers.

    After `read`, `sizes`, `samplings` and `drops_last` have an entry for each part.
    """

    def __init__(self, how: str, any_labels: bool, role: Role) -> None:
        self._how, self._any_labels, self._role = how, any_labels, role
        self.sizes: list[int] = []
        self.samplings: list[Sampling | None] = []
        self.drops_last: list[bool] = []
        self.warnings: list[str] = []

    def read(self, parts: Sequence[Any]) -> Source:
        """Return the examples of all the parts, one after another."""
        loaders = [self._loader(part) if isinstance(part, DataLoader) else None for part in parts]
        indexed = [
            loader.rows if loader else rows_of(part, is_lazy=self._how == "lazy")
            for part, loader in zip(parts, loaders, strict=True)
        ]
        if self._how == "lazy" and (None in indexed or any(own and own.is_stream for own in loaders)):
            raise InputError(
                "data.read = lazy needs rows that can be fetched by number, which a stream or a DataLoader "
                "with its own __iter__ or with ready-made batches lacks. Give a Dataset of single examples, "
                "with __getitem__ and __len__."
            )
        total, sources = sum(rows.size for rows in indexed if rows), list[Source]()
        for part, loader, rows in zip(parts, loaders, indexed, strict=True):
            source = self._by_rows(rows, loader, total) if rows else self._by_columns(part)
            sampler = loader.sampler if loader else None
            self.samplings.append(Sampling(sampler, sum(self.sizes)) if sampler else None)
            self.drops_last.append(bool(loader and loader.drops_last))
            self.sizes.append(len(source) if source else 0)
            self.warnings += loader.warnings if loader else []
            sources += [source] if source else []
        if not sources:
            raise InputError(
                f"There are no examples in the {'test' if self._role == 'test' else 'training'} set."
            )
        whole = _joined(sources)
        if isinstance(whole, LazyExamples):
            _check_repeatable(whole)
        return whole

    def _loader(self, part: DataLoader[Any]) -> Loader:
        states, loader = generator_states(), Loader(part, self._role, self._how, self._any_labels)
        if isinstance(part.dataset, IterableDataset) and not loader.warnings:
            self._warn_if_drawn(states, STREAM_WARNING)
        return loader

    def _warn_if_drawn(self, states: object, warning: str) -> None:
        self.warnings += [warning] * (self._how == "auto" and states != generator_states())

    def _by_columns(self, part: Any) -> Examples | None:
        states, (inputs, labels) = generator_states(), columns_of(part)
        self._warn_if_drawn(states, STREAM_WARNING)
        return self._examples(inputs, labels) if len(labels) else None

    def _by_rows(self, rows: Rows, loader: Loader | None, total: int) -> Source | None:
        if not rows.size:
            return None
        collation = loader.collation if loader else None
        convert = self._batch if collation else self._examples
        lazy = LazyExamples(
            lambda indices: convert(*rows.read(indices.tolist())), np.arange(rows.size), collation=collation
        )
        if collation:
            return lazy
        if self._how == "lazy":
            return _with_listed_labels(lazy, rows.source)
        states, is_auto = generator_states(), self._how == "auto"
        inputs, labels = rows.read([0])  # Kept, since reading it twice would move a random transform on.
        is_augmented = bool(loader) and self._role != "test" and states != generator_states()
        if is_auto and (
            _is_better_lazy(lazy, total * _bytes(self._examples(inputs, labels)))
            or (is_augmented and _is_repeatable(lazy))
        ):
            return _with_listed_labels(lazy, rows.source)
        later_inputs, later_labels = rows.read(range(1, rows.size))
        self._warn_if_drawn(states, FROZEN_WARNING)
        return self._examples(inputs + later_inputs, labels + later_labels)

    def _examples(self, inputs: Any, labels: Any) -> Examples:
        return examples_of(inputs, labels, any_labels=self._any_labels)

    def _batch(self, inputs: Any, labels: Any) -> Examples:
        return batch_of(inputs, labels, any_labels=self._any_labels, may_mix=self._role != "test")


def _bytes(examples: Examples) -> int:
    return sum(tensor.nbytes for tensor in tensors_in([examples.inputs, examples.labels]))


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
    first, again = examples.pieces, replace(examples).pieces
    return [*map(bytes, contents(first))] == [*map(bytes, contents(again))]


def _check_repeatable(examples: LazyExamples) -> None:
    if not _is_repeatable(examples):
        raise InputError(
            "Under one seed, the same rows came out otherwise when read again, so no run could be repeated. "
            "Let transforms and any collate_fn draw on the global generators of torch, NumPy or random, not "
            "on their own."
        )


def _with_listed_labels(examples: LazyExamples, source: Any) -> LazyExamples:
    """Take the labels from a dataset's `targets`, as torchvision's have, if those are what its rows give."""
    with suppress(AttributeError, TypeError, ValueError, RuntimeError):
        listed = _targets(source)
        if listed.shape == (len(examples),) and torch.equal(
            listed[examples.sample_rows], examples.pieces[0].labels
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
        return concatenated([part.pieces[0] for part in parts])
    starts = np.cumsum([0, *map(len, parts)])

    def read(rows: Vector) -> Examples:
        runs = groupby(rows.tolist(), lambda row: int(np.searchsorted(starts, row, "right")) - 1)
        return concatenated([parts[k].take(np.array(list(run)) - starts[k]) for k, run in runs])

    collations = [part.collation for part in parts if isinstance(part, LazyExamples) and part.collation]
    owners = np.repeat(np.arange(len(parts)), np.diff(starts))
    collation = Collation(owners, collations[0].batch_size) if collations else None
    return LazyExamples(read, np.arange(starts[-1]), collation=collation)
