"""Joining the outputs and targets of several batches. What can't be joined raises `ValueError`."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import torch
from torch import Tensor

from uavfl.client.data.examples import IGNORED
from uavfl.client.nested import Nested, leaves, mapped

# For each leaf of a batch, an axis or none.
Axes: TypeAlias = list[int | None]


def example_axes(two: Nested, three: Nested) -> Axes:
    """Return the axes along which the examples run, from batches of two and of three equal examples."""
    return [_varying(own) for own in zip(leaves(two), leaves(three), strict=True)]


def length_axes(batches: Sequence[Nested], examples: Axes) -> Axes:
    """Return the other axes in which batches differ, as sequences do that are padded batch by batch."""
    columns = zip(*map(leaves, batches), strict=True)
    return [_varying(own, axis) for own, axis in zip(columns, examples, strict=True)]


def padded_alike(
    batches: Sequence[Nested], examples: Axes, lengths: Axes, most_bytes: float
) -> tuple[list[Nested], Axes]:
    """Return batches of sequences padded to one length, and the axes along which to join them."""
    columns = [*zip(*map(leaves, batches), strict=True)]
    ragged = {k: (columns[k], axis) for k, axis in enumerate(lengths) if axis is not None}
    longest = {k: max(leaf.shape[axis] for leaf in own) for k, (own, axis) in ragged.items()}
    growths = (
        leaf.nbytes * longest[k] / max(leaf.shape[axis], 1)
        for k, (own, axis) in ragged.items()
        for leaf in own
    )
    if sum(growths) > most_bytes:
        raise ValueError("They would take too much memory.")
    fills = {k: _padding(*ragged[k]) for k in ragged}

    def pad(k: int, leaf: Tensor, axis: int) -> Tensor:
        shape = (*leaf.shape[:axis], longest[k] - leaf.shape[axis], *leaf.shape[axis + 1 :])
        return torch.cat([leaf, leaf.new_full(shape, fills[k])], axis)

    return [_along(pad, batch, lengths) for batch in batches], examples


def end_to_end(batches: Sequence[Nested], examples: Axes, lengths: Axes) -> tuple[list[Nested], Axes]:
    """Return each batch of sequences as one long sequence, and the axes along which to join them."""

    def string(k: int, leaf: Tensor, axis: int) -> Tensor:
        return leaf if (example := examples[k]) is None else torch.cat(leaf.split(1, example), axis)

    axes = [example if length is None else length for example, length in zip(examples, lengths, strict=True)]
    return [_along(string, batch, lengths) for batch in batches], axes


def joined(batches: Sequence[Nested], axes: Axes, sizes: Sequence[int]) -> Nested:
    """Return batches as one. A number for a whole batch, such as a penalty, is averaged by their `sizes`."""
    remaining = iter(axes)

    def join(*own: Any) -> Any:
        axis, first = next(remaining), own[0]
        if _varying(own, axis) is not None:
            raise ValueError("The batches differ in shape.")
        if axis is not None:
            return torch.cat(own, axis)
        if all(torch.equal(first, other) if isinstance(first, Tensor) else first == other for other in own):
            return first
        if not (isinstance(first, Tensor) and first.numel() == 1 and first.is_floating_point()):
            raise ValueError("A value belongs to one batch alone.")
        return sum(value * (size / sum(sizes)) for value, size in zip(own, sizes, strict=True))

    return mapped(join, *batches)


def _along(function: Callable[[int, Tensor, int], Tensor], batch: Nested, axes: Axes) -> Nested:
    """Apply a function of a leaf's number, the leaf and its axis, to each leaf that has an axis."""
    numbered = enumerate(axes)

    def apply(leaf: Any) -> Any:
        number, axis = next(numbered)
        return leaf if axis is None else function(number, leaf, axis)

    return mapped(apply, batch)


def _padding(values: Sequence[Tensor], axis: int) -> int:
    """Return what whole numbers seem to be padded with: the value in which most sequences end."""
    if values[0].dtype != torch.long:
        return 0
    ends = torch.cat([value.select(axis, -1).flatten() for value in values])
    return IGNORED if (ends == IGNORED).any() else int(ends.mode().values)


def _varying(values: Sequence[Any], besides: int | None = None) -> int | None:
    shapes = [value.shape if isinstance(value, Tensor) else () for value in values]
    sizes = enumerate(zip(*shapes, strict=True))
    axes = [axis for axis, own in sizes if axis != besides and len(set(own)) > 1]
    if len(axes) > 1:
        raise ValueError("Tensors differ in several axes.")
    return axes[0] if axes else None
