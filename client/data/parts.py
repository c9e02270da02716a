"""Telling a training set that comes split by device from one that is whole."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from uavfl.client.data.inputs import main_key
from uavfl.client.data.rows import pair
from uavfl.client.nested import Nested, leaves
from uavfl.core.errors import InputError


def is_partitioner(thing: Any) -> bool:
    """Return whether this has the interface of Flower Datasets' partitioners."""
    return not isinstance(thing, type) and hasattr(thing, "load_partition")


def parts_of(train: Any, test_inputs: Callable[[], Nested]) -> list[Any] | None:
    """Return each device's examples, or None if they are not split. `test_inputs` gives a batch's."""
    if is_partitioner(train):
        # A FederatedDataset holds partitioners. Its own `load_partition` would report to Flower's servers.
        partitioner = train.partitioners["train"] if hasattr(train, "partitioners") else train
        return [partitioner.load_partition(index) for index in range(partitioner.num_partitions)]
    if not isinstance(train, list | tuple) or not train:
        return None
    held = [part for part in train if not _is_empty(part)]
    if all(_is_dataset(part) or (isinstance(train, list) and _is_list_of_rows(part)) for part in held):
        return [[] if _is_empty(part) else part for part in train]
    # A row of a sequence and its next tokens looks like a pair of columns, but for one axis.
    are_pairs = all(map(_is_pair_of_columns, held)) and any(len(pair(part)[1]) > 1 for part in held)
    if are_pairs and _axes(pair(held[0])[0]) == _axes(test_inputs()):
        return [[] if _is_empty(part) else part for part in train]
    return None


def _is_empty(item: Any) -> bool:
    return isinstance(item, tuple | list) and all(isinstance(own, tuple | list) and not own for own in item)


def _arrays(inputs: Nested) -> list[Any]:
    if isinstance(inputs, Mapping):
        main = main_key(inputs)
        inputs = [inputs[key] for key in sorted(inputs, key=str)] if main is None else inputs[main]
    return [leaf for leaf in leaves(inputs) if isinstance(leaf, Tensor | np.ndarray) and leaf.dtype != object]


def _axes(inputs: Nested) -> list[int]:
    return [array.ndim for array in _arrays(inputs)[:1]]


def _is_dataset(item: Any) -> bool:
    if isinstance(item, Dataset | DataLoader):
        return True
    is_values = isinstance(item, Sequence | Mapping) or hasattr(item, "__array__")
    return not is_values and hasattr(item, "__getitem__") and hasattr(item, "__len__")


def _is_list_of_rows(item: Any) -> bool:
    return isinstance(item, list) and all(isinstance(row, tuple | Mapping) for row in item)


def _is_pair_of_columns(item: Any) -> bool:
    try:
        inputs, labels = pair(item)
    except InputError:
        return False
    if not (isinstance(labels, Tensor | np.ndarray) and labels.ndim):
        return False
    columns = _arrays(inputs)
    return bool(columns) and all(column.ndim and len(column) == len(labels) for column in columns)
