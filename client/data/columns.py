"""From a column of inputs and one of labels to tensors."""

from collections.abc import Mapping, Sequence, Sized
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from uavfl.client.data.examples import Examples, are_shares
from uavfl.client.data.inputs import PerExample, Pictures, Unusable, are_several, main_key
from uavfl.client.nested import Nested, mapped, on_tensors
from uavfl.core.errors import InputError

MOST_INPUTS = 8  # A longer tuple, of items that are alike, is one input.
_OTHER_LABELS = "For labels of another kind, set train.loss."


def examples_of(inputs: Any, labels: Any, *, any_labels: bool) -> Examples:
    """Return two columns as examples. Labels must be class numbers, unless there may be `any_labels`."""
    targets = _targets(labels) if any_labels else _labels(_stacked(labels, "labels"), any_labels)
    return Examples(_inputs(inputs, len(labels)), targets)


def batch_of(inputs: Any, labels: Any, *, any_labels: bool, may_mix: bool) -> Examples:
    """Return what a `collate_fn` gave, in the layout that it chose. If it `may_mix`, labels may be shares."""
    inputs = mapped(_collated, inputs, whole=PerExample)
    if isinstance(inputs, Tensor):
        _check_numbers(inputs, is_main=True)
    if any_labels and (isinstance(labels, Mapping) or are_several(labels) or _is_ragged(labels)):
        return Examples(inputs, mapped(_collated, labels))
    labels = _stacked(labels, "labels")
    return Examples(inputs, labels if may_mix and are_shares(labels) else _labels(labels, any_labels))


def are_columns(inputs: Any, count: int) -> bool:
    """Return whether the inputs of `count` examples are a column for each input, not a row for each."""
    if not isinstance(inputs, tuple | list) or not inputs:
        return False
    is_square = len(inputs) == count
    if is_square and not (isinstance(inputs, tuple) and 1 < count <= 3):
        return False
    return all(is_column(column, count) for column in inputs)


def is_column(column: Any, count: int) -> bool:
    """Return whether this has an item for each of `count` examples."""
    is_sized = isinstance(column, Sized) and not isinstance(column, str | Mapping)
    return is_sized and getattr(column, "ndim", 1) > 0 and len(column) == count


def _targets(column: Any) -> Nested:
    """Return the targets of a user's loss. Several in a row stay apart, as a `DataLoader` leaves them."""
    first = column[0] if isinstance(column, Sequence) and column else None
    if isinstance(first, Mapping) and first:
        if any(row.keys() != first.keys() for row in column):
            raise InputError(f"Every label needs the same keys, such as {list(first)}.")
        return {key: _targets([row[key] for row in column]) for key in first}
    if _are_all_several(column):
        return _like(first, [_targets(list(part)) for part in zip(*column, strict=True)])
    return _labels(_stacked(column, "labels"), any_labels=True)


def _labels(labels: Tensor, any_labels: bool) -> Tensor:
    if any_labels:
        is_whole = not (labels.is_floating_point() or labels.is_complex() or labels.dtype == torch.bool)
        return labels.long() if is_whole else labels
    labels = labels[:, 0] if labels.shape[1:] == (1,) else labels
    if labels.is_complex():
        raise InputError(f"Labels must be class numbers, but they are complex. {_OTHER_LABELS}")
    if labels.ndim != 1:
        raise InputError(
            f"{len(labels)} inputs need one label each, but have shape {tuple(labels.shape)}. {_OTHER_LABELS}"
        )
    if (labels != labels.long()).any() or labels.long().min() < 0:
        raise InputError(f"Labels must be class numbers: whole, and from 0. {_OTHER_LABELS}")
    return labels.long()


def _inputs(column: Any, count: int, is_main: bool = True, is_alone: bool = True) -> Nested:
    if isinstance(column, Mapping):
        return _by_name(column, count)
    if are_columns(column, count):
        return _like(column, [_inputs(part, count, False, False) for part in column])
    if not is_column(column, count):
        given = len(column) if isinstance(column, Sized) and getattr(column, "ndim", 1) > 0 else "The"
        raise InputError(f"{given} inputs need one label each, but there are {count} labels.")
    first = column[0] if isinstance(column, Sequence) else None
    if isinstance(first, Unusable):
        raise InputError(first.cause)
    if isinstance(first, Mapping):
        keys = dict.fromkeys(key for row in column for key in row)
        return _by_name({key: [row[key] for row in column if key in row] for key in keys}, count)
    if _are_all_several(column):
        return _like(first, [_inputs(list(part), count, False, False) for part in zip(*column, strict=True)])
    if not is_alone and all(isinstance(item, str) for item in column):
        return np.array(column, object)
    inputs = _single(_stacked(column, "inputs"))
    _check_numbers(inputs, is_main)
    is_pictures = first is not None and all(isinstance(item, Image.Image) for item in column)
    return Pictures(inputs) if is_pictures else inputs


def _by_name(columns: Mapping[Any, Any], count: int) -> dict[Any, Nested]:
    inputs, main = {}, main_key(columns)
    for key, column in columns.items():
        try:
            inputs[key] = _inputs(column, count, is_main=key == main, is_alone=False)
        except (InputError, TypeError, ValueError, RuntimeError) as error:
            if len(columns) == 1:
                raise
            inputs[key] = Unusable(str(error))
    return inputs


def _are_all_several(column: Any) -> bool:
    if not (isinstance(column, Sequence) and column and _has_several(column[0])):
        return False
    return all(are_several(row) and len(row) == len(column[0]) for row in column)


def _has_several(row: Any) -> bool:
    """Return whether one example's input is several. A list of numbers is one, as tokens are."""
    if not are_several(row) or not row:
        return False
    is_short = len(row) <= MOST_INPUTS
    if isinstance(row, tuple) and is_short:
        return True
    shapes = {tuple(item.shape) for item in row if isinstance(item, Tensor | np.ndarray)}
    return len(shapes) > 1 or (is_short and (any(shapes) or isinstance(row[0], Image.Image)))


def _like(example: Any, items: list[Nested]) -> Nested:
    return type(example)(*items) if hasattr(example, "_fields") else tuple(items)


def _collated(leaf: Any) -> Any:
    if isinstance(leaf, PerExample):
        if all(isinstance(item, Image.Image) for item in leaf):
            return Pictures(_stacked(leaf, "inputs"))
        return PerExample(mapped(_collated, list(leaf)))
    with suppress(InputError):  # Text stays as it is.
        leaf = _tensor(leaf, "inputs") if isinstance(leaf, Tensor | np.ndarray) else leaf
    return on_tensors(_single, leaf)


def _is_ragged(labels: Any) -> bool:
    if not isinstance(labels, PerExample):
        return False
    return isinstance(labels[0], Mapping) or len({tuple(np.shape(item)) for item in labels}) > 1


def _single(inputs: Tensor) -> Tensor:
    return inputs.float() if inputs.is_floating_point() and inputs.dtype != torch.float64 else inputs


def _check_numbers(inputs: Tensor, is_main: bool) -> None:
    """Beside the main input, a mask may well be infinite."""
    if inputs.layout == torch.strided and (not inputs.isfinite().all() if is_main else inputs.isnan().any()):
        raise InputError("The inputs hold NaN or infinity.")


def _stacked(column: Any, what: str) -> Tensor:
    if not len(column):
        raise InputError("There are no examples.")
    if not isinstance(column, Sequence):
        return _tensor(column, what)
    items = [_tensor(item, what) for item in column]
    if len(shapes := {tuple(item.shape) for item in items}) > 1:
        raise InputError(
            f"The {what} differ in shape, as {min(shapes)} and {max(shapes)}. Resize them, or give a "
            "DataLoader whose collate_fn pads them."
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
    if array.dtype.kind not in "biufc":
        sample = type(array.flat[0]).__name__.rstrip("_")
        raise InputError(f"The {what} must be numbers{' from 0' * (what == 'labels')}, not {sample}.")
    return torch.from_numpy(array.astype(array.dtype.newbyteorder("="), order="C"))
