"""A user's own loss, optimiser and metrics."""

import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor, nn

from uavfl.client.compute import repeatable
from uavfl.client.data.examples import IGNORED, classes_of
from uavfl.client.data.inputs import are_several, as_one
from uavfl.client.forms import InputForm, in_precision
from uavfl.client.nested import Nested, on_tensors
from uavfl.client.task import LearningTask, Loss, Metrics
from uavfl.client.training import refuse_scheduler
from uavfl.core.arrays import Vector
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects, as_input_error, resolve

Measure: TypeAlias = Callable[[Any, Tensor], Any]
Pair: TypeAlias = tuple[float, float]

# The outputs and the targets of two made-up examples: as probabilities, as logits, and clear of zero.
PROBES = (((0.25, 0.75), (0, 1)), ((-1, 1), (0, 1)), ((1, 2), (1, 2)))


class OwnLoss(LearningTask):
    """The loss gets whatever the module gives. If that `scores_classes`, there is an accuracy too.

    The accuracy leaves out labels below zero, and those that are `ignored`.
    """

    def __init__(
        self,
        module: nn.Module,
        form: InputForm,
        borrowed: list[nn.Module],
        loss: Loss,
        scores_classes: bool,
        ignored: int,
    ) -> None:
        super().__init__(module, form, borrowed)
        self._loss, self._scores_classes, self._ignored = loss, scores_classes, ignored

    def loss(self, outputs: Any, targets: Tensor) -> Tensor:
        value = self._loss(outputs, targets)
        if not isinstance(value, Tensor) or value.numel() != 1:
            what = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__
            raise InputError(f"train.loss must return a tensor of one number, the batch's mean, not {what}.")
        if value.is_complex():
            raise InputError("train.loss must return a real number, not a complex one. Take abs() of errors.")
        return value.reshape(())

    def figures(self, outputs: Any, targets: Tensor) -> dict[str, float]:
        accuracy = {}
        if self._scores_classes:
            classes = classes_of(targets)
            counted = (classes >= 0) & (classes != self._ignored)
            hits, count = int((outputs.argmax(dim=1) == classes)[counted].sum()), int(counted.sum())
            accuracy["accuracy"] = hits / count if count else math.nan
        return accuracy | {"loss": float(self.loss(outputs, targets))}


def ignored_by(loss: Any) -> int:
    """Return the `ignore_index` of a loss that is a module or a `partial`, or else PyTorch's usual one."""
    return getattr(loss, "keywords", {}).get("ignore_index", getattr(loss, "ignore_index", IGNORED))


def function_of(key: str, reference: str, objects: Objects) -> Any:
    """Return the function that a setting names. A module's class, such as `nn.MSELoss`, gives an instance."""
    function = resolve(key, reference, objects)
    if isinstance(function, type) and issubclass(function, nn.Module):
        with as_input_error(f"{key}: building {reference!r}"), repeatable(0):
            function = function()
    if key == "train.optimiser":
        refuse_scheduler(function)
    if not callable(function):
        arguments = "parameters, lr" if key == "train.optimiser" else "outputs, targets"
        raise InputError(f"{key} must be a function of ({arguments}), not {type(function).__name__}.")
    return function


def as_numbers(metrics: Metrics) -> Metrics:
    """Return a user's metrics as a function that gives floats, or says why it can't."""

    def numbers(outputs: Any, targets: Tensor) -> dict[str, float]:
        figures = metrics(outputs, targets)
        if not isinstance(figures, Mapping):
            raise InputError(f"train.metrics must return a dict of numbers, not {type(figures).__name__}.")
        if "loss" in figures:
            raise InputError("train.metrics can't give 'loss', which is the column of train.loss. Rename it.")
        return {name: _number(name, value) for name, value in figures.items()}

    return numbers


def needs_stacking(loss: Measure, outputs: Any, targets: Nested, dtype: torch.dtype) -> bool:
    """Return whether a loss takes a row's several targets only as one tensor, as `MSELoss` does."""

    def works(stacks: bool) -> bool:
        with suppress(Exception), repeatable(0), warnings.catch_warnings(action="ignore"):
            fitted("train.loss", loss, outputs, targets, dtype, stacks)(outputs, targets)
            return True
        return False

    return are_several(targets) and not works(stacks=False) and works(stacks=True)


def fitted(
    key: str, function: Measure, outputs: Any, targets: Nested, dtype: torch.dtype, stacks: bool = False
) -> Measure:
    """Return a loss or metrics that get targets in the precision `dtype`, each beside its own output.

    Outputs of shape (N, 1) and targets of (N,) would broadcast to N × N pairs, from which a model learns only
    the mean. `outputs` and `targets` are those of two examples. If it `stacks`, several targets become one.
    """
    if stacks:
        of_one = fitted(key, function, outputs, as_one(targets), dtype)
        return lambda outputs, targets: of_one(outputs, as_one(targets))

    def cast(targets: Tensor) -> Tensor:
        return (
            in_precision(targets, dtype) if targets.is_floating_point() or targets.is_complex() else targets
        )

    def plain(outputs: Any, targets: Nested) -> Any:
        return function(outputs, on_tensors(cast, targets))

    def reshaped(outputs: Tensor, targets: Tensor) -> Any:
        return plain(outputs.reshape(targets.shape), targets)

    if not (isinstance(outputs, Tensor) and isinstance(targets, Tensor)):
        return plain
    if outputs.shape == targets.shape or _axes(outputs) != _axes(targets):
        return plain
    broadcasts = False
    for form in (plain, reshaped):
        with suppress(Exception), repeatable(0), warnings.catch_warnings(action="ignore"):
            try:
                form(outputs, targets)
            except Exception:  # The area under a curve needs two classes.
                form(_rows(outputs, PROBES[0][0], [0, 1]), _rows(targets, PROBES[0][1], [0, 1]))
            if not any(_broadcasts(form, outputs, targets, *probe) for probe in PROBES):
                return form
            broadcasts = True
    if broadcasts:
        raise InputError(
            f"{key} sets every output against every target, as their shapes for 2 examples are "
            f"{tuple(outputs.shape)} and {tuple(targets.shape)}. Give both the same shape."
        )
    return plain  # Trying it out says why it fails.


def _broadcasts(function: Measure, outputs: Tensor, targets: Tensor, given: Pair, wanted: Pair) -> bool:
    """Return whether some figure ignores which target belongs to which output, yet is no mean of examples."""

    def figures(of_outputs: list[int], of_targets: list[int]) -> Vector:
        value = function(_rows(outputs, given, of_outputs), _rows(targets, wanted, of_targets))
        return np.array([*map(float, value.values() if isinstance(value, Mapping) else [value])])

    with suppress(Exception):  # These values may be out of its range.
        right, swapped = figures([0, 1], [0, 1]), figures([0, 1], [1, 0])
        apart = (figures([0, 0], [0, 0]) + figures([1, 1], [1, 1])) / 2
        return bool((np.isclose(right, swapped) & ~np.isclose(right, apart, rtol=0.01)).any())
    return False


def _rows(like: Tensor, values: Pair, order: list[int]) -> Tensor:
    return torch.stack([torch.full_like(like[0], values[index]) for index in order])


def _axes(tensor: Tensor) -> list[int]:
    return [size for size in tensor.shape if size != 1]


def _number(name: str, value: Any) -> float:
    if value.is_complex() if isinstance(value, Tensor) else np.iscomplexobj(value):
        raise InputError(f"train.metrics: {name!r} must be a real number, not a complex one.")
    try:
        number = float(value)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"train.metrics: {name!r} must be one number.") from None
    if name == "accuracy" and (number < 0 or number > 1):
        raise InputError(f"train.metrics: 'accuracy' must be a share from 0 to 1, not {number:g}.")
    return number
