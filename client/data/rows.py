"""Telling inputs from labels in a user's data, in any usual shape. What could mean two things is refused."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor
from torch.utils.data import IterableDataset

from uavfl.client.data.columns import are_columns, is_column
from uavfl.client.data.inputs import Unusable
from uavfl.client.nested import leaves
from uavfl.core.errors import InputError

LABEL_KEYS = ("label", "labels", "target", "targets", "y", "class")
_ADVICE = "Give each row as (input, label), or as ((a, b), label) if the model takes several inputs."


class Rows(NamedTuple):
    """Examples that can be fetched by number, as a column of inputs and one of labels, from `source`."""

    size: int
    read: Callable[[Sequence[int]], tuple[Any, Any]]
    source: Any = None


def rows_of(part: Any, *, is_lazy: bool) -> Rows | None:
    """Return a part's rows, or None if it is to be read whole by `columns_of`."""
    if _is_columns(part):
        inputs, labels = pair(part)
        count = len(labels)
        is_split = isinstance(inputs, Mapping) or are_columns(inputs, count)
        columns = leaves(inputs, whole=list) if is_split else [inputs]
        is_on_disk = any(isinstance(column, np.memmap) for column in columns)
        if not (is_split or len(inputs) == count) or not (is_lazy or is_on_disk):
            return None
        return Rows(count, lambda rows: unzipped((_row(inputs, i, count), labels[i]) for i in rows))
    if isinstance(part, IterableDataset) or not hasattr(part, "__getitem__"):
        return None
    return Rows(len(part), lambda rows: unzipped(part[i] for i in rows), part)


def columns_of(part: Any) -> tuple[Any, Any]:
    """Return all the inputs and labels of a stream, or of a pair or a dict of columns."""
    return pair(part) if _is_columns(part) else unzipped(part)


def rows_in(batch: Any) -> list[tuple[Any, Any]]:
    """Return the rows of a batch."""
    inputs, labels = pair(batch)
    return [copied((_row(inputs, i, len(labels)), labels[i])) for i in range(len(labels))]


def unzipped(rows: Iterable[Any]) -> tuple[list[Any], list[Any]]:
    """Return the rows' inputs and labels. Each is copied at once, as a dataset may fill one array again."""
    pairs = [copied(pair(row)) for row in rows]
    return [inputs for inputs, _ in pairs], [label for _, label in pairs]


def copied(item: Any) -> Any:
    """Return a row that shares no array with its dataset."""
    if isinstance(item, Tensor):
        return item.clone()
    if type(item) is dict:
        return {key: copied(value) for key, value in item.items()}
    if type(item) is tuple or (type(item) is list and not isinstance(next(iter(item), 0), int | float)):
        return type(item)(map(copied, item))
    if isinstance(item, tuple) and hasattr(item, "_make"):
        return item._make(map(copied, item))
    return item.copy() if hasattr(item, "copy") else item


def pair(row: Any) -> tuple[Any, Any]:
    """Return the inputs and the label of a row, of a batch, or of a table of columns."""
    if hasattr(row, "_asdict") and any(name.lower() in LABEL_KEYS for name in row._fields):
        row = row._asdict()
    elif is_dataclass(row) and not isinstance(row, Mapping):
        row = vars(row)
    if isinstance(row, Mapping):
        labels = [key for key in row if str(key).lower() in LABEL_KEYS]
        if len(labels) != 1 or len(row) == 1:
            raise InputError(
                f"Of the keys {list(row)}, the input and the label can't be told. Keep two, and name them "
                "'input' and 'label', or give each row as (input, label), where the input may be a dict."
            )
        return {key: row[key] for key in row if key != labels[0]}, row[labels[0]]
    if not isinstance(row, tuple | list) or len(row) != 2:
        what = f"{len(row)} items" if isinstance(row, tuple | list) else f"one {type(row).__name__}"
        raise InputError(f"The label can't be told in a row of {what}. {_ADVICE}")
    return row[0], row[1]


def _is_columns(part: Any) -> bool:
    is_arrays = isinstance(part, list) and all(isinstance(item, Tensor | np.ndarray) for item in part)
    is_rows = (
        isinstance(part, tuple) and len(part) > 2 and all(isinstance(row, tuple | Mapping) for row in part)
    )
    if isinstance(part, list) and len(part) == 2 and isinstance(part[1], Tensor | np.ndarray):
        return is_arrays or isinstance(part[0], tuple | list | Mapping)
    return isinstance(part, tuple | Mapping) and not is_rows


def _row(inputs: Any, index: int, count: int) -> Any:
    if isinstance(inputs, Mapping):
        return {key: _row(column, index, count) for key, column in inputs.items()}
    if are_columns(inputs, count):
        return getattr(inputs, "_make", tuple)(column[index] for column in inputs)
    return inputs[index] if is_column(inputs, count) else Unusable("There must be one for each label.")
