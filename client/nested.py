"""Tensors that come in tuples, lists, dicts or dataclasses, as a model's inputs and outputs do."""

import copy
from collections.abc import Callable, Mapping, MutableMapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeAlias

from torch import Tensor

Nested: TypeAlias = Any


def mapped(function: Callable[..., Any], first: Nested, *others: Nested, whole: Any = ()) -> Nested:
    """Return `first` with the function's value for each leaf and its fellows in `others`.

    An instance of `whole` counts as a leaf. If the others are nested otherwise, this raises `ValueError`.
    """
    keys = None if isinstance(first, (Tensor, whole)) else _keys(first)
    if keys is None:
        return function(first, *others)
    if any(set(keys) != set(_keys(other) or ()) for other in others):
        raise ValueError("They are nested differently.")
    get = (lambda tree, key: tree[key]) if isinstance(first, Mapping | tuple | list) else getattr
    values = [mapped(function, *(get(tree, key) for tree in (first, *others)), whole=whole) for key in keys]
    if isinstance(first, tuple | list):
        return type(first)(*values) if hasattr(first, "_fields") else type(first)(values)
    if isinstance(first, Mapping) and not isinstance(first, MutableMapping):
        return dict(zip(keys, values, strict=True))
    result: Any = copy.copy(first)
    put = type(result).__setitem__ if isinstance(first, Mapping) else object.__setattr__
    for key, value in zip(keys, values, strict=True):
        put(result, key, value)
    return result


def leaves(tree: Nested, whole: Any = ()) -> list[Any]:
    """Return the leaves in order. An instance of `whole` counts as one."""
    keys = None if isinstance(tree, (Tensor, whole)) else _keys(tree)
    if keys is None:
        return [tree]
    items = (tree[key] if isinstance(tree, Mapping | tuple | list) else getattr(tree, key) for key in keys)
    return [leaf for item in items for leaf in leaves(item, whole)]


def tensors_in(tree: Nested) -> list[Tensor]:
    """Return the leaves that are tensors."""
    return [leaf for leaf in leaves(tree) if isinstance(leaf, Tensor)]


def on_tensors(function: Callable[[Tensor], Any], tree: Nested) -> Nested:
    """Return a tree with the function's value for each tensor, and its other leaves as they are."""
    return mapped(lambda leaf: function(leaf) if isinstance(leaf, Tensor) else leaf, tree)


def _keys(tree: Nested) -> list[Any] | None:
    if isinstance(tree, Mapping):
        return list(tree)
    if isinstance(tree, tuple | list):
        return list(range(len(tree)))
    return [field.name for field in fields(tree)] if is_dataclass(type(tree)) else None
