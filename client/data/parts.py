"""Telling a training set that comes split by device from one that is whole."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor
from torch.utils.data import DataLoader, Dataset


def is_partitioner(thing: Any) -> bool:
    """Return whether this has the interface of Flower Datasets' partitioners."""
    return not isinstance(thing, type) and hasattr(thing, "load_partition")


def parts_of(train: Any, input_axes: Callable[[], int]) -> list[Any] | None:
    """Return each device's examples, or None if they are not split. `input_axes` is of a batch of inputs."""
    if is_partitioner(train):
        # A FederatedDataset holds partitioners. Its own `load_partition` would report to Flower's servers.
        partitioner = train.partitioners["train"] if hasattr(train, "partitioners") else train
        return [partitioner.load_partition(index) for index in range(partitioner.num_partitions)]
    if not isinstance(train, list | tuple) or not train:
        return None
    if all(map(_is_dataset, train)) or (isinstance(train, list) and all(map(_is_list_of_rows, train))):
        return list(train)
    # A row of a sequence and its next tokens looks like a pair of columns, but for one axis.
    are_pairs = all(map(_is_pair_of_columns, train)) and any(len(labels) > 1 for _, labels in train)
    return list(train) if are_pairs and train[0][0].ndim == input_axes() else None


def _is_dataset(item: Any) -> bool:
    if isinstance(item, Dataset | DataLoader):
        return True
    is_values = isinstance(item, Sequence | Mapping) or hasattr(item, "__array__")
    return not is_values and hasattr(item, "__getitem__") and hasattr(item, "__len__")


def _is_list_of_rows(item: Any) -> bool:
    return isinstance(item, list) and all(isinstance(row, tuple | Mapping) for row in item)


def _is_pair_of_columns(item: Any) -> bool:
    is_pair = isinstance(item, tuple | list) and len(item) == 2
    are_arrays = is_pair and all(isinstance(column, Tensor | np.ndarray) and column.ndim for column in item)
    return are_arrays and len(item[0]) == len(item[1])
