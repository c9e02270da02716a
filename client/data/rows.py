"""From a user's data, in any usual shape, to inputs and labels. What could mean two things is refused."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.utils.data import (
    BatchSampler,
    DataLoader,
    IterableDataset,
    Subset,
    default_collate,
    default_convert,
)

from uavfl.client.data.examples import Examples
from uavfl.core.errors import InputError

LABEL_KEYS = ("label", "labels", "target", "targets", "y", "class")
INPUT_KEYS = ("image", "images", "img", "input", "inputs", "x", "features", "data", "pixel_values")
_OTHER_LABELS = "For labels of another kind, set train.loss."
_ADVICE = "Give each row as (input, label), as in [(row[0], row[-1]) for row in rows]."


class Rows(NamedTuple):
    """Examples that can be fetched by number, as a column of inputs and one of labels, from `source`."""

    size: int
    read: Callable[[Sequence[int]], tuple[Any, Any]]
    source: Any = None


def examples_of(inputs: Any, labels: Any, *, any_labels: bool) -> Examples:
    """Return two columns as examples. Labels must be class numbers, unless there may be `any_labels`."""
    is_pictures = isinstance(inputs, Sequence) and all(isinstance(item, Image.Image) for item in inputs)
    inputs, labels = _stacked(inputs, "inputs"), _stacked(labels, "labels")
    labels = labels[:, 0] if labels.shape[1:] == (1,) and not any_labels else labels
    if len(labels) != len(inputs) or not (any_labels or labels.ndim == 1):
        advice = f" {_OTHER_LABELS}" * (len(labels) == len(inputs))
        raise InputError(
            f"{len(inputs)} inputs need one label each, but have shape {tuple(labels.shape)}.{advice}"
        )
    if not any_labels and ((labels != labels.long()).any() or labels.long().min() < 0):
        raise InputError(f"Labels must be class numbers: whole, and from 0. {_OTHER_LABELS}")
    if not any_labels or not (labels.is_floating_point() or labels.dtype == torch.bool):
        labels = labels.long()
    if inputs.is_floating_point() and inputs.dtype != torch.float64:
        inputs = inputs.float()
    if not inputs.isfinite().all():
        raise InputError("The inputs hold NaN or infinity.")
    return Examples(inputs, labels, (0, 1) if is_pictures else None)


def rows_of(part: Any, *, is_lazy: bool) -> Rows | None:
    """Return a part's rows, or None if it is to be read whole by `columns_of`."""
    if isinstance(part, DataLoader):
        if _makes_own_batches(part) or isinstance(part.dataset, IterableDataset):
            return None
        if not (is_lazy or _collates_rows_alone(part)):
            return None
        dataset = Subset(part.dataset, _indices_of_loader(part))
        return Rows(len(dataset), lambda rows: _collated(part, [_copied(dataset[i]) for i in rows]), dataset)
    if _is_columns(part):
        inputs, labels = _pair(part)
        if len(inputs) != len(labels) or not (is_lazy or isinstance(inputs, np.memmap)):
            return None
        return Rows(len(inputs), lambda rows: _unzipped((inputs[i], labels[i]) for i in rows))
    if isinstance(part, IterableDataset) or not hasattr(part, "__getitem__"):
        return None
    return Rows(len(part), lambda rows: _unzipped(part[i] for i in rows), part)


def columns_of(part: Any) -> tuple[Any, Any]:
    """Return all the inputs and labels of a stream, a DataLoader, or a pair or a dict of columns."""
    if not isinstance(part, DataLoader):
        return _pair(part) if _is_columns(part) else _unzipped(part)
    if _makes_own_batches(part):
        inputs, labels = _unzipped(part)
        return [*chain(*inputs)], [*chain(*labels)]
    is_stream = isinstance(part.dataset, IterableDataset)
    rows: Any = part.dataset if is_stream else map(part.dataset.__getitem__, _indices_of_loader(part))
    # As one batch, so that a function that pads gives every row the same length.
    return _collated(part, [*map(_copied, rows)])


def _is_columns(part: Any) -> bool:
    is_arrays = isinstance(part, list) and all(isinstance(item, Tensor | np.ndarray) for item in part)
    is_rows = (
        isinstance(part, tuple) and len(part) > 2 and all(isinstance(row, tuple | Mapping) for row in part)
    )
    return (isinstance(part, tuple | Mapping) and not is_rows) or (is_arrays and len(part) == 2)


def _makes_own_batches(loader: DataLoader[Any]) -> bool:
    return type(loader).__iter__ is not DataLoader.__iter__ or isinstance(loader.sampler, BatchSampler)


def _collates_rows_alone(loader: DataLoader[Any]) -> bool:
    """Return whether a row comes out the same in any batch. Padding, for one, depends on the others."""
    return loader.collate_fn in (default_collate, default_convert)


def _collated(loader: DataLoader[Any], rows: list[Any]) -> tuple[Any, Any]:
    if loader.batch_sampler is None:
        return _unzipped(map(loader.collate_fn, rows))
    return _unzipped(rows) if loader.collate_fn is default_collate else _pair(loader.collate_fn(rows))


def _indices_of_loader(loader: DataLoader[Any]) -> list[int]:
    """Return each row that a loader's sampler can draw, in order. Its batches and shuffling are left out."""
    has_own_batches = loader.batch_size is None and loader.batch_sampler is not None
    indices = sorted(chain(*loader.batch_sampler or ()) if has_own_batches else loader.sampler)
    if getattr(loader.sampler, "replacement", False):
        raise InputError(
            "A DataLoader that samples with replacement has no fixed examples. Give its dataset."
        )
    return indices


def _unzipped(rows: Any) -> tuple[list[Any], list[Any]]:
    # Copied at once, since a dataset may fill one array again for each row.
    pairs = [[_copied(item) for item in _pair(row)] for row in rows]
    return [pair[0] for pair in pairs], [pair[1] for pair in pairs]


def _copied(item: Any) -> Any:
    if type(item) in (tuple, list) and len(item) == 2:
        return type(item)(map(_copied, item))
    return item.clone() if isinstance(item, Tensor) else item.copy() if hasattr(item, "copy") else item


def _pair(row: Any) -> tuple[Any, Any]:
    """Return the input and the label of a row, or of a table of columns."""
    if hasattr(row, "_asdict") and any(name.lower() in LABEL_KEYS for name in row._fields):
        row = row._asdict()
    if isinstance(row, Mapping):
        labels = [key for key in row if str(key).lower() in LABEL_KEYS]
        others = [key for key in row if key not in labels]
        inputs = others if len(others) == 1 else [key for key in others if str(key).lower() in INPUT_KEYS]
        if len(labels) != 1 or len(inputs) != 1:
            raise InputError(
                f"Of the keys {list(row)}, the input and the label can't be told. Keep two, and name them "
                "'input' and 'label', or give each row as (input, label)."
            )
        return row[inputs[0]], row[labels[0]]
    if not isinstance(row, tuple | list) or len(row) != 2:
        what = f"{len(row)} items" if isinstance(row, tuple | list) else f"one {type(row).__name__}"
        raise InputError(f"The label can't be told in a row of {what}. {_ADVICE}")
    return row[0], row[1]


def _stacked(column: Any, what: str) -> Tensor:
    if not len(column):
        raise InputError("There are no examples.")
    if not isinstance(column, Sequence):
        return _tensor(column, what)
    items = [_tensor(item, what) for item in column]
    if len(shapes := {tuple(item.shape) for item in items}) > 1:
        raise InputError(
            f"The {what} differ in shape, as {min(shapes)} and {max(shapes)}. Resize or pad them."
        )
    return torch.stack(items)


def _tensor(item: Any, what: str) -> Tensor:
    if isinstance(item, Tensor):
        return item.detach().cpu()
    if isinstance(item, Image.Image):
        if item.mode.startswith(("I", "F")):
            raise InputError(
                f"An image of mode {item.mode} has no known range. Give it as an array of floats."
            )
        picture = item.convert({"1": "L", "P": "RGB"}.get(item.mode, item.mode))
        return torch.tensor(np.atleast_3d(np.asarray(picture))).permute(2, 0, 1)
    array = np.asarray(item)
    if array.dtype.kind not in "biuf":
        sample = type(array.flat[0]).__name__.rstrip("_")
        raise InputError(f"The {what} must be numbers{' from 0' * (what == 'labels')}, not {sample}.")
    return torch.from_numpy(array.astype(array.dtype.newbyteorder("="), order="C"))
