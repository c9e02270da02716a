"""From a user's data, in any usual shape, to inputs and labels. What could mean two things is refused."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.utils.data import BatchSampler, DataLoader, IterableDataset, default_collate

from uavfl.client.data.examples import Examples
from uavfl.core.errors import InputError

LABEL_KEYS = ("label", "labels", "target", "targets", "y", "class")
INPUT_KEYS = ("image", "images", "img", "input", "inputs", "x", "features", "data", "pixel_values")
_ADVICE = "Give each row as (input, label), as in [(row[0], row[-1]) for row in rows]."


def examples_of(part: Any) -> Examples:
    """Return the examples in a Dataset, a DataLoader, a list of rows, or a pair or a dict of columns."""
    inputs, labels = _columns(part)
    is_pictures = isinstance(inputs, Sequence) and all(isinstance(item, Image.Image) for item in inputs)
    inputs, labels = _stacked(inputs, "inputs"), _stacked(labels, "labels")
    labels = labels[:, 0] if labels.shape[1:] == (1,) else labels
    if labels.ndim != 1 or len(labels) != len(inputs):
        raise InputError(f"{len(inputs)} inputs need one label each, but have shape {tuple(labels.shape)}.")
    if (labels != labels.long()).any() or labels.long().min() < 0:
        raise InputError("Labels must be class numbers: whole, and from 0.")
    if inputs.is_floating_point() and inputs.dtype != torch.float64:
        inputs = inputs.float()
    if not inputs.isfinite().all():
        raise InputError("The inputs hold NaN or infinity.")
    return Examples(inputs, labels.long(), (0, 1) if is_pictures else None)


def _columns(part: Any) -> tuple[Any, Any]:
    if isinstance(part, DataLoader):
        return _columns_of_loader(part)
    is_arrays = isinstance(part, list) and all(isinstance(item, Tensor | np.ndarray) for item in part)
    is_rows = (
        isinstance(part, tuple) and len(part) > 2 and all(isinstance(row, tuple | Mapping) for row in part)
    )
    if (isinstance(part, tuple | Mapping) and not is_rows) or (is_arrays and len(part) == 2):
        return _pair(part)
    if isinstance(part, IterableDataset) or not hasattr(part, "__getitem__"):
        return _unzipped(part)
    return _unzipped(part[index] for index in range(len(part)))


def _columns_of_loader(loader: DataLoader[Any]) -> tuple[Any, Any]:
    if type(loader).__iter__ is not DataLoader.__iter__ or isinstance(loader.sampler, BatchSampler):
        inputs, labels = _unzipped(loader)  # It has its own way to make a batch.
        return [*chain(*inputs)], [*chain(*labels)]
    rows = _rows_of_loader(loader)
    if loader.batch_sampler is None:
        return _unzipped(map(loader.collate_fn, rows))
    # As one batch, so that a function that pads gives every row the same length.
    return _unzipped(rows) if loader.collate_fn is default_collate else _pair(loader.collate_fn(rows))


def _rows_of_loader(loader: DataLoader[Any]) -> list[Any]:
    """Return each row that a loader's sampler can draw, in order. Its batches and shuffling are left out."""
    if isinstance(loader.dataset, IterableDataset):
        return [*map(_copied, loader.dataset)]
    has_own_batches = loader.batch_size is None and loader.batch_sampler is not None
    indices = sorted(chain(*loader.batch_sampler or ()) if has_own_batches else loader.sampler)
    if getattr(loader.sampler, "replacement", False):
        raise InputError(
            "A DataLoader that samples with replacement has no fixed examples. Give its dataset."
        )
    return [_copied(loader.dataset[index]) for index in indices]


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
