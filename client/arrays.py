"""Moving numbers between a model, Flower's records and NumPy."""

import io
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from flwr.app import Array, ArrayRecord
from flwr.common.constant import SType
from torch import Tensor, nn

from uavfl.core.arrays import Matrix


def view(array: Array) -> Matrix:
    """Return an array's values, read-only. Unlike `Array.numpy`, this neither parses nor copies."""
    size = math.prod(array.shape)
    header = len(array.data) - size * np.dtype(array.dtype).itemsize
    is_fortran = b"'fortran_order': True" in array.data[:header]
    values = np.frombuffer(array.data, array.dtype, size, header)
    return values.reshape(array.shape, order="F" if is_fortran else "C")


def array_of(values: Matrix) -> Array:
    """Return values as Flower's array. Unlike `Array(values)`, this writes each kind of header only once."""
    values = np.asarray(values, order="C")
    dtype, header = _header(values.dtype, values.shape)
    return Array(dtype, values.shape, SType.NUMPY, b"".join([header, values.data]))


@lru_cache(maxsize=1024)
def _header(dtype: np.dtype[Any], shape: tuple[int, ...]) -> tuple[str, bytes]:
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": dtype.str, "fortran_order": False, "shape": shape})
    return str(dtype), stream.getvalue()


def shapes_of(arrays: ArrayRecord) -> dict[str, tuple[int, ...]]:
    """Return each array's shape by its name."""
    return {name: tuple(array.shape) for name, array in arrays.items()}


def changed_numbers(arrays: Mapping[str, Array], model: Mapping[str, Array]) -> int:
    """Return the size of those of a model's arrays that have other values here."""
    changed = (
        name for name in arrays if name in model and not np.array_equal(view(arrays[name]), view(model[name]))
    )
    return sum(math.prod(arrays[name].shape) for name in changed)


def tensors_of(model: nn.Module) -> dict[str, Tensor]:
    """Return a model's parameters and buffers by name. A tensor that two layers share appears once."""
    first_names: dict[int, tuple[str, Tensor]] = {}
    state = model.state_dict(keep_vars=True)
    # A module's own `state_dict` may leave out what it trains, or give a copy of it.
    state.update({name: tensor for name, tensor in model.named_parameters() if tensor.requires_grad})
    for name, tensor in state.items():
        first_names.setdefault(id(tensor), (name, tensor))
    return dict(first_names.values())


def values_of(tensor: Tensor) -> Matrix:
    """Return a tensor's values. NumPy has no bfloat16, so those are widened."""
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True)


def record_of(tensors: dict[str, Tensor]) -> ArrayRecord:
    """Return tensors as a record."""
    return ArrayRecord({name: Array(values_of(tensor)) for name, tensor in tensors.items()})


def load(tensors: dict[str, Tensor], arrays: ArrayRecord) -> None:
    """Overwrite a model's tensors with those of a record."""
    if odd := set(tensors).symmetric_difference(arrays):
        raise ValueError(f"the model and the arrays that were sent differ in {', '.join(sorted(odd))}")
    with torch.no_grad():
        for name, tensor in tensors.items():
            tensor.copy_(torch.from_numpy(view(arrays[name]).copy()).view(tensor.shape))
