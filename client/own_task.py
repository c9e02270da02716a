"""A user's own loss, optimiser and metrics."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor, nn

from uavfl.client.compute import repeatable
from uavfl.client.task import InputForm, LearningTask, Loss, Metrics
from uavfl.core.arrays import Vector
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects, as_input_error, resolve

Measure: TypeAlias = Callable[[Any, Tensor], Any]
Pair: TypeAlias = tuple[float, float]

# The outputs and the targets of two made-up examples: as probabilities, as logits, and clear of zero.
PROBES = (((0.25, 0.75), (0, 1)), ((-1, 1), (0, 1)), ((1, 2), (1, 2)))


class OwnLoss(LearningTask):
    """The loss gets whatever the module gives. If that `scores_classes`, there is an accuracy too."""

    def __init__(
        self, module: nn.Module, form: InputForm, borrowed: list[nn.Module], loss: Loss, scores_classes: bool
    ) -> None:
        super().__init__(module, form, borrowed)
        self._loss, self._scores_classes = loss, scores_classes

    def loss(self, outputs: Any, targets: Tensor) -> Tensor:
        value = self._loss(outputs, targets)
        if not isinstance(value, Tensor) or value.numel() != 1:
            what = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__
            raise InputError(f"train.loss must return a tensor of one number, the batch's mean, not {what}.")
        return value.reshape(())

    def totals(self, outputs: Any, targets: Tensor) -> dict[str, float]:
        hits = {"accuracy": int((outputs.argmax(dim=1) == targets).sum())} if self._scores_classes else {}
        return hits | {"loss": float(self.loss(outputs, targets)) * len(targets)}


def function_of(key: str, reference: str, objects: Objects) -> Any:
    """Return the function that a setting names. A module's class, such as `nn.MSELoss`, gives an instance."""
    function = resolve(key, reference, objects)
    if isinstance(function, type) and issubclass(function, nn.Module):
        with as_input_error(f"{key}: building {reference!r}"), repeatable(0):
            function = function()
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
        return {name: _number(name, value) for name, value in figures.items()}

    return numbers


def fitted(key: str, function: Measure, outputs: Any, targets: Tensor, dtype: torch.dtype) -> Measure:
    """Return a loss or metrics that get real targets as `dtype`, and each output beside its own target.

    Outputs of shape (N, 1) and targets of (N,) would broadcast to N × N pairs, from which a model learns only
    the mean. `outputs` and `targets` are those of two examples.
    """

    def plain(outputs: Any, targets: Tensor) -> Any:
        return function(outputs, targets.to(dtype) if targets.is_floating_point() else targets)

    def reshaped(outputs: Tensor, targets: Tensor) -> Any:
        return plain(outputs.reshape(targets.shape), targets)

    if not isinstance(outputs, Tensor) or outputs.shape == targets.shape or _axes(outputs) != _axes(targets):
        return plain
    broadcasts = False
    for form in (plain, reshaped):
        with suppress(Exception), repeatable(0), warnings.catch_warnings(action="ignore"):
            form(outputs, targets)
            if not any(_broadcasts(form, outputs, targets, *probe) for probe in PROBES):
                return form
            broadcasts = True
    if broadcasts:
        raise InputError(
            f"{key} sets every output against every target, as their shapes for 2 examples are "
            f"{tuple(outputs.shape)} and {tuple(targets.shape)}. Give both one shape."
        )
    return plain  # Trying it out says why it fails.


def _broadcasts(function: Measure, outputs: Tensor, targets: Tensor, given: Pair, wanted: Pair) -> bool:
    """Return whether some figure ignores which target belongs to which output, yet is no mean of examples."""

    def rows(like: Tensor, values: Pair, order: list[int]) -> Tensor:
        return torch.stack([torch.full_like(like[0], values[index]) for index in order])

    def figures(of_outputs: list[int], of_targets: list[int]) -> Vector:
        value = function(rows(outputs, given, of_outputs), rows(targets, wanted, of_targets))
        return np.array([*map(float, value.values() if isinstance(value, Mapping) else [value])])

    with suppress(Exception):  # These values may be out of its range.
        right, swapped = figures([0, 1], [0, 1]), figures([0, 1], [1, 0])
        apart = (figures([0, 0], [0, 0]) + figures([1, 1], [1, 1])) / 2
        return bool((np.isclose(right, swapped) & ~np.isclose(right, apart, rtol=0.01)).any())
    return False


def _axes(tensor: Tensor) -> list[int]:
    return [size for size in tensor.shape if size != 1]


def _number(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"train.metrics: {name!r} must be one number, the batch's mean.") from None
    if name == "accuracy" and not 0 <= number <= 1:
        raise InputError(f"train.metrics: 'accuracy' must be a share from 0 to 1, not {number:g}.")
    return number
