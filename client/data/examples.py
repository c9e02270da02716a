"""Examples with their labels: held in memory, or read when they are needed."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import torch
from torch import Tensor

from uavfl.client.compute import repeatable
from uavfl.client.data.inputs import PerExample, Unusable, on_device
from uavfl.client.data.samplers import OwnSampler
from uavfl.client.nested import Nested, leaves, mapped, tensors_in
from uavfl.core.arrays import Vector
from uavfl.core.errors import InputError
from uavfl.core.randomness import stream

SAMPLE_SIZE = 16
BATCH_SIZE = 100  # Of a test. Small enough for a batch's activations to stay in the processor's cache.
IGNORED = -100  # The label that PyTorch's losses leave out.


def are_shares(labels: Nested) -> bool:
    """Return whether each label shares its example out among classes, as after MixUp."""
    if not (isinstance(labels, Tensor) and labels.is_floating_point() and labels.ndim == 2):
        return False
    return labels.shape[1] > 1 and bool((labels >= 0).all() and ((labels.sum(dim=1) - 1).abs() < 1e-2).all())


def classes_of(labels: Tensor) -> Tensor:
    """Return each example's class. If labels are shares of classes, that is the largest."""
    return labels.argmax(dim=1) if labels.ndim == 2 else labels


@dataclass(frozen=True, eq=False)
class Examples:
    """Inputs and their labels. With `pixel_stats`, a mean and a deviation, the inputs are raw bytes.

    A batch that a `collate_fn` made has any layout, so it can only be used `whole`.
    """

    inputs: Nested
    labels: Nested
    pixel_stats: tuple[float, float] | None = None

    def __len__(self) -> int:
        return len(leaves(self.labels, whole=PerExample)[0])

    @property
    def sample(self) -> "Examples":
        """The examples on which a model is tried out."""
        return self

    @property
    def pieces(self) -> list["Examples"]:
        """The examples that can be looked at without reading any."""
        return [self]

    def take(self, rows: Vector) -> "Examples":
        """Return some of the examples."""
        indices = torch.from_numpy(rows)

        def taken(leaf: Any) -> Any:
            if isinstance(leaf, Tensor):
                return leaf.index_select(0, indices)  # Faster than indexing, and never a view.
            return leaf if isinstance(leaf, Unusable) else leaf[rows]

        return Examples(mapped(taken, self.inputs), mapped(taken, self.labels), self.pixel_stats)

    subset = take

    def batch(self, indices: Tensor | slice, device: torch.device) -> tuple[Nested, Nested]:
        """Return inputs ready for a model, and their labels."""
        rows = np.arange(len(self))[indices] if isinstance(indices, slice) else indices.numpy()
        return self.take(rows).whole(device)

    def whole(self, device: torch.device) -> tuple[Nested, Nested]:
        """Return all the examples as one batch, which may share their memory."""
        inputs = on_device(self.inputs, device)
        if self.pixel_stats:
            mean, std = self.pixel_stats
            inputs = inputs.float().sub_(255 * mean).div_(255 * std)
        return inputs, on_device(self.labels, device)

    def in_batches(self) -> list[Vector]:
        """Return the indices of each batch of one pass."""
        return _cut(np.arange(len(self)), BATCH_SIZE)


class Collation(NamedTuple):
    """How a `collate_fn` is given one pass: rows of one of the `groups`, at most `batch_size` at a time."""

    groups: Vector
    batch_size: int | None


@dataclass(frozen=True, eq=False)
class LazyExamples:
    """The `rows` that `read` fetches afresh each time. Its random numbers are the caller's to seed.

    `listed_labels` are those of all that it can read, where they are known without reading. With a
    `collation`, what it reads is a batch that a `collate_fn` made.
    """

    read: Callable[[Vector], Examples]
    rows: Vector
    listed_labels: Tensor | None = None
    collation: Collation | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def sample_rows(self) -> Vector:
        """A few places, from the first to the last."""
        return np.linspace(0, len(self) - 1, min(len(self), SAMPLE_SIZE)).astype(int)

    @cached_property
    def pieces(self) -> list[Examples]:
        """The examples in those places, the same in every process."""
        with repeatable(0):
            return [self.take(rows) for rows in self._grouped(self.sample_rows)]

    @cached_property
    def sample(self) -> "Source":
        """The examples on which a model is tried out. Any of them can make a batch together."""
        if not self.collation:
            return self.pieces[0]
        places = self._grouped(self.sample_rows)[0]
        with repeatable(0):
            kept = [place for place in places if self._alone(self.rows[place]) is not None]
        return self.subset(np.array(kept) if kept else places)

    @cached_property
    def labels(self) -> Tensor:
        """Every label. Unless they are listed, this reads each example."""
        if self.listed_labels is not None:
            return self.listed_labels[torch.from_numpy(self.rows)]
        with repeatable(0):
            if self.collation:  # A collate_fn may sort or mix a batch, so each row has one of its own.
                batches = map(self._alone, self.rows)
                return torch.tensor(
                    [0 if own is None else classes_of(own.labels)[0].item() for own in batches]
                )
            # As lists, since small tensors that stay would keep the freed inputs' memory from being reused.
            chunks = [self.read(rows).labels.tolist() for rows in _cut(self.rows, SAMPLE_SIZE)]
        return torch.tensor([label for chunk in chunks for label in chunk])

    def take(self, rows: Vector) -> Examples:
        """Read some of the examples."""
        return self.read(self.rows[rows])

    def subset(self, rows: Vector) -> "LazyExamples":
        """Return some of the examples, unread."""
        return replace(self, rows=self.rows[rows])

    def batch(self, indices: Tensor | slice, device: torch.device) -> tuple[Nested, Nested]:
        """Return inputs ready for a model, and their labels."""
        return self.read(self.rows[indices if isinstance(indices, slice) else indices.numpy()]).whole(device)

    def in_batches(self) -> list[Vector]:
        """Return the indices of each batch of one pass."""
        size = (self.collation and self.collation.batch_size) or BATCH_SIZE
        return [batch for rows in self._grouped(np.arange(len(self))) for batch in _cut(rows, size)]

    def _alone(self, row: int) -> Examples | None:
        """Return a batch of one row, twice, or None if the `collate_fn` drops it, as it may a damaged one."""
        try:
            return self.read(np.array([row, row]))
        except Exception:
            return None

    def _grouped(self, places: Vector) -> list[Vector]:
        if not self.collation:
            return [places]
        groups = self.collation.groups[self.rows[places]]
        order = np.argsort(groups, kind="stable")
        return np.split(places[order], np.flatnonzero(np.diff(groups[order])) + 1)


Source: TypeAlias = Examples | LazyExamples


class Batches(Protocol):
    """All that training needs of its examples."""

    def batch(self, indices: Tensor | slice, device: torch.device) -> tuple[Nested, Nested]:
        """Return inputs ready for a model, and their labels."""


def _cut(rows: Vector, size: int) -> list[Vector]:
    return np.split(rows, range(size, len(rows), size))


def concatenated(parts: Sequence[Examples]) -> Examples:
    """Return several sets of examples as one."""
    if len(parts) == 1:
        return parts[0]
    try:
        labels = mapped(lambda *own: torch.cat(own), *(part.labels for part in parts))
        return Examples(_joined([part.inputs for part in parts]), labels, parts[0].pixel_stats)
    except (ValueError, RuntimeError):
        raise InputError(_UNLIKE) from None


_UNLIKE = "The devices' examples differ in shape or type. Transform them all alike."


def _joined(inputs: list[Nested]) -> Nested:
    def columns(*own: Any) -> Any:
        kinds = {(type(leaf), getattr(leaf, "dtype", None), getattr(leaf, "shape", ())[1:]) for leaf in own}
        if len(kinds) > 1:
            raise ValueError(_UNLIKE)
        if isinstance(own[0], Unusable):
            return own[0]
        return torch.cat(own) if isinstance(own[0], Tensor) else np.concatenate(own)

    if not any(isinstance(own, dict) for own in inputs):
        return mapped(columns, *inputs)
    if not all(isinstance(own, dict) for own in inputs) or all(len(own) == 1 for own in inputs):
        alone = [
            next(iter(own.values())) if isinstance(own, dict) and len(own) == 1 else own for own in inputs
        ]
        joined = mapped(columns, *alone)
        return dict.fromkeys(inputs[0], joined) if isinstance(inputs[0], dict) else joined
    named = {}
    for key in dict.fromkeys(key for own in inputs for key in own):
        try:
            named[key] = _joined([own[key] for own in inputs])
        except (KeyError, ValueError):
            named[key] = Unusable(_UNLIKE)
    return named


def contents(pieces: Sequence[Examples]) -> Iterator[bytes | memoryview]:
    """Yield the numbers of all the inputs, and then of all the labels."""
    for tensor in tensors_in([[piece.inputs for piece in pieces], [piece.labels for piece in pieces]]):
        single = tensor.float() if tensor.is_floating_point() else tensor  # As stored runs hashed it.
        yield single.to_dense().contiguous().numpy(force=True).data


class Sampling(NamedTuple):
    """A user's sampler, whose rows begin at the number `first` among all the training examples."""

    sampler: OwnSampler
    first: int


@dataclass(frozen=True, eq=False)
class DataSet:
    """The examples that devices train on, and those that the server tests on.

    If they came split among `devices`, `owners` has the device of each training example. `samplings` has an
    entry for each device if so, and else one for all. So has `drops_last`, which is a loader's `drop_last`.
    Where some examples are held out, `numbers` are those that the rest had before. With `is_mixed`, a
    `collate_fn` turns classes into shares of classes.
    """

    train: Source
    test: Source
    owners: Vector | None = None
    devices: int = 0
    warnings: tuple[str, ...] = ()
    samplings: tuple[Sampling | None, ...] = (None,)
    drops_last: tuple[bool, ...] = (False,)
    numbers: Vector | None = None
    is_mixed: bool = False

    def held_out(self, share: float) -> "DataSet":
        """Return the training set alone, with a share of it as the test set, whatever the run's seed."""
        train = self.train
        if (count := round(share * len(train))) == 0:
            raise InputError(f"data.validation-share = {share:g} holds out none of {len(train):,} examples.")
        order = stream(0, "validation").permutation(len(train))
        kept, held = np.sort(order[count:]), np.sort(order[:count])
        owners = None if self.owners is None else self.owners[kept]
        return replace(self, train=train.subset(kept), test=train.subset(held), owners=owners, numbers=kept)

    @property
    def pieces(self) -> list[Examples]:
        """The examples that can be looked at without reading any more."""
        return [*self.train.pieces, *self.test.pieces]

    @cached_property
    def has_classes(self) -> bool:
        """Whether each label is one class number."""
        return self.is_mixed or (self.needs_scores and all(piece.labels.min() >= 0 for piece in self.pieces))

    @cached_property
    def needs_scores(self) -> bool:
        """Whether each label is one class number, or else marks an example that a loss is to ignore."""
        return self.is_mixed or all(_are_classes(piece.labels) for piece in self.pieces)

    @cached_property
    def seen_classes(self) -> int:
        """How many outputs a classifier needs for the examples that can be looked at."""
        return _count_classes(piece.labels for piece in self.pieces)

    @cached_property
    def classes(self) -> int:
        """How many outputs a classifier needs."""
        return max(_count_classes(_all_labels(part)) for part in (self.train, self.test))

    def are_scored_by(self, width: int, ignored: int) -> bool:
        """Return whether labels are class numbers, or else `ignored`, and there are just `width` classes."""

        def counted(labels: Nested) -> Nested:
            is_whole = isinstance(labels, Tensor) and labels.ndim == 1 and labels.dtype == torch.long
            is_no_class = is_whole and not 0 <= ignored < width
            return labels.masked_fill(labels == ignored, IGNORED) if is_no_class else labels

        batches = [counted(piece.labels) for piece in self.pieces]
        if not (self.is_mixed or all(map(_are_classes, batches))):
            return False
        seen = _count_classes(batches)
        # The test set's labels spare lazy data a pass over the training set.
        return width == (seen if width <= seen else _count_classes(map(counted, _all_labels(self.test))))

    @cached_property
    def fingerprint(self) -> str:
        """A hash that tells two copies apart."""
        return self.hashed(lambda piece: piece)

    def hashed(self, seen_as: Callable[[Examples], Examples]) -> str:
        """Return a hash of the examples. Of lazy ones it takes their number and a sample."""
        digest = hashlib.sha256()
        for part in (self.train, self.test):
            for content in contents([*map(seen_as, part.pieces)]):
                digest.update(content)
            if isinstance(part, LazyExamples):
                digest.update(str(len(part)).encode())
        if self.owners is not None:
            digest.update(self.owners.tobytes())
        return digest.hexdigest()[:16]


def _are_classes(labels: Nested) -> bool:
    is_whole = isinstance(labels, Tensor) and labels.ndim == 1 and labels.dtype == torch.long
    return is_whole and bool(((labels >= 0) | (labels == IGNORED)).all())


def _all_labels(examples: Source) -> Iterator[Tensor]:
    if isinstance(examples, Examples) or not examples.collation or examples.listed_labels is not None:
        yield examples.labels
        return
    for rows in examples.in_batches():
        with repeatable(0):
            labels = examples.take(rows).labels
        yield labels


def _count_classes(batches: Iterable[Tensor]) -> int:
    return max(labels.shape[1] if labels.ndim == 2 else int(labels.max()) + 1 for labels in batches)
