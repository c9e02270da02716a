"""What an example's inputs may be: one array, several in a tuple, or several by name in a dict."""

from collections.abc import Collection
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import PackedSequence

from uavfl.client.nested import Nested, mapped

INPUT_KEYS = ("image", "images", "img", "input", "inputs", "x", "features", "data", "pixel_values")


class Pictures(NamedTuple):
    """PIL images, which are held as bytes and reach a model as floats from 0 to 1."""

    pixels: Tensor


class PerExample(list[Any]):
    """One input, of which a `collate_fn` gave a list with an item for each example."""


class Unusable:
    """Stands for a key's values, which make no batch. That is a fault only if the model takes the key."""

    def __init__(self, cause: str) -> None:
        self.cause = cause


def are_several(inputs: Nested) -> bool:
    """Return whether these are several inputs in order."""
    return isinstance(inputs, tuple | list) and not isinstance(inputs, Pictures | PerExample | PackedSequence)


def main_key(keys: Collection[Any]) -> Any:
    """Return the key that is plainly the input, or None."""
    likely = [key for key in keys if len(keys) == 1 or str(key).lower() in INPUT_KEYS]
    return likely[0] if len(likely) == 1 else None


def as_one(inputs: Nested) -> Nested:
    """Return a list of arrays of one shape as one tensor, with the examples along its first axis."""
    if not (are_several(inputs) or isinstance(inputs, PerExample)):
        return inputs
    parts = map(as_one, inputs) if are_several(inputs) else inputs
    items = [item if isinstance(item, Tensor) else torch.as_tensor(np.asarray(item)) for item in parts]
    dtype = reduce(torch.promote_types, (item.dtype for item in items))
    return torch.stack([item.to(dtype) for item in items], dim=int(are_several(inputs)))


def on_device(tree: Nested, device: torch.device) -> Nested:
    """Return inputs or labels as a `DataLoader` would give them, on a device."""

    def ready(leaf: Any) -> Any:
        if isinstance(leaf, Pictures):
            return leaf.pixels.to(device).float().div_(255)
        if isinstance(leaf, np.ndarray):  # Text.
            return leaf.tolist()
        return leaf.to(device) if hasattr(leaf, "to") else leaf

    return mapped(ready, tree, whole=Pictures | PackedSequence)
