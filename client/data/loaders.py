"""Taking a user's DataLoader apart, so that any batch of its rows comes out as it would give it."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain
from typing import Any, Literal, TypeAlias

import numpy as np
from torch import Tensor
from torch.utils.data import BatchSampler, DataLoader, IterableDataset, Subset, default_collate

from uavfl.client.compute import repeatable
from uavfl.client.data.examples import SAMPLE_SIZE, Collation
from uavfl.client.data.inputs import PerExample, are_several
from uavfl.client.data.rows import Rows, copied, pair, rows_in, unzipped
from uavfl.client.data.samplers import OwnSampler, is_listed, only_shuffles, plain, sampler_of
from uavfl.client.nested import Nested, tensors_in
from uavfl.core.errors import InputError

# Whether examples are one device's, all the devices' together, or the test set.
Role: TypeAlias = Literal["device", "train", "test"]

OWN_ITER_WARNING = (
    "A DataLoader with its own __iter__ is read once, so its padding and its random transforms stay as they "
    "were in that pass. To have them made for each batch, move them to its collate_fn."
)
READY_MADE_WARNING = (
    "A DataLoader with batch_size=None gives whole batches. They are read once and taken apart, and a step "
    "trains on train.batch-size of their examples."
)
UNBATCHED_WARNING = (
    "A DataLoader has batch_size=None. Each of its items is taken as one example, and a step trains on "
    "train.batch-size of them. If the items are whole batches, give a dataset of single examples instead."
)
SAMPLER_WARNING = (
    "The training set's sampler, {}, only says which rows there are: devices draw evenly from their shares. "
    "To have it choose the batches, give each device a DataLoader of its own."
)


class Loader:
    """A DataLoader's `rows`, any `sampler` that chooses the batches, and any `collation` that makes them.

    With a `collation`, what the rows `read` is a finished batch. `read` is the setting `data.read`. With
    `any_labels`, an item with a vector of labels may be one sequence, and otherwise it must be a batch.
    """

    def __init__(self, loader: DataLoader[Any], role: Role, read: str, any_labels: bool) -> None:
        self.sampler: OwnSampler | None = None
        self.collation: Collation | None = None
        self.warnings: list[str] = []
        self._loader, self._batches = loader, list[list[Any]]()
        self.drops_last = any(
            type(own) is BatchSampler and own.drop_last for own in (loader.batch_sampler, loader.sampler)
        )
        has_own_iter = type(loader).__iter__ is not DataLoader.__iter__
        self.is_stream = has_own_iter or isinstance(loader.dataset, IterableDataset)
        if has_own_iter:
            self.warnings += [OWN_ITER_WARNING] * (role != "test")
            self._take_apart(loader)
            return
        dataset: Any = loader.dataset
        dataset = [*map(copied, dataset)] if self.is_stream else dataset
        indices = list(range(len(dataset))) if self.is_stream else self._indices(role)
        subset: Any = Subset(dataset, indices)
        if isinstance(loader.sampler, BatchSampler) and loader.batch_sampler is None:
            self._collate(lambda places: dataset[[indices[i] for i in places]], indices, subset)
        elif loader.batch_sampler is None:

            def item(place: int) -> Any:
                return loader.collate_fn(copied(subset[place]))

            self.rows = Rows(len(indices), lambda places: unzipped(map(item, places)), subset)
            with repeatable(0):
                are_batches = bool(indices) and _may_be_batch(item(0))
            if are_batches and not any_labels:
                self.is_stream, self.sampler = True, None
                self._take_apart(map(item, range(len(indices))))
            warning = UNBATCHED_WARNING if any_labels else READY_MADE_WARNING
            self.warnings += [warning] * (are_batches and role != "test")
        elif loader.collate_fn is default_collate:
            self.rows = Rows(len(indices), lambda places: unzipped(_fetched(subset, places)), subset)
        else:
            held = _fetched(subset, range(len(indices))) if read == "eager" else subset
            self._collate(lambda places: _fetched(held, places), indices, subset)

    @property
    def _batch_size(self) -> int | None:
        owners = (self._loader.batch_sampler, self._loader.sampler)
        return next(filter(None, (getattr(owner, "batch_size", None) for owner in owners)), None)

    def _take_apart(self, batches: Iterable[Any]) -> None:
        rows = [row for batch in batches for row in rows_in(batch)]
        self.rows = Rows(len(rows), lambda places: unzipped(rows[i] for i in places))

    def _indices(self, role: Role) -> list[Any]:
        sampler, gives_batches = sampler_of(self._loader)
        if not gives_batches and only_shuffles(sampler) and not (role == "test" and is_listed(sampler)):
            return sorted(map(plain, sampler))
        if role == "test":
            if getattr(sampler, "replacement", False):
                raise InputError(
                    "A test set that is sampled with replacement has no fixed examples. Give its dataset."
                )
            batches = sampler if gives_batches else BatchSampler(sampler, self._batch_size or 1, False)
            self._batches = [list(map(plain, batch)) for batch in batches]
            return sorted(chain(*self._batches))
        own = OwnSampler(sampler, gives_batches)
        if role == "device" or own.can_be_shared:
            self.sampler = own
        else:
            self.warnings.append(SAMPLER_WARNING.format(type(sampler).__name__))
        return own.indices

    def _collate(self, fetch: Callable[[Sequence[int]], Any], indices: list[Any], source: Any) -> None:
        loader = self._loader

        @cache
        def grows(side: int, key: Any) -> bool:
            """Whether a list has an item for each example, and so is not several inputs or targets."""
            for place in range(min(len(indices), SAMPLE_SIZE)):
                with suppress(Exception), repeatable(0):  # It may drop a row, as it may a damaged one.
                    two, three = (pair(loader.collate_fn(fetch([place] * size)))[side] for size in (2, 3))
                    return len(two) != len(three) if key is None else len(two[key]) != len(three[key])
            return False

        def marked(value: Nested, side: int, key: Any = None) -> Nested:
            if key is None and isinstance(value, dict):
                return {name: marked(item, side, name) for name, item in value.items()}
            return PerExample(value) if are_several(value) and grows(side, key) else value

        def read(places: Sequence[int]) -> tuple[Any, Any]:
            inputs, labels = pair(loader.collate_fn(fetch(places)))
            return marked(inputs, 0), marked(labels, 1)

        numbers = {index: number for number, batch in enumerate(self._batches) for index in batch}
        size = max(map(len, self._batches)) if self._batches else self._batch_size
        self.rows = Rows(len(indices), read, source)
        self.collation = Collation(np.array([numbers.get(index, 0) for index in indices]), size)


def _may_be_batch(item: Any) -> bool:
    inputs, labels = pair(item)
    is_vector = isinstance(labels, Tensor) and labels.ndim > 0 and len(labels) > 1
    return is_vector and any(own.ndim and len(own) == len(labels) for own in tensors_in(inputs))


def _fetched(dataset: Any, places: Sequence[int]) -> list[Any]:
    """Return rows as a DataLoader fetches them, but copied, since a `collate_fn` may change them in place."""
    inner = dataset
    while getattr(type(inner), "__getitems__", None) is Subset.__getitems__:
        inner = inner.dataset
    if places and hasattr(inner, "__getitems__"):
        return copied(dataset.__getitems__(list(places)))
    return [copied(dataset[i]) for i in places]
