"""Building the model and the loss that the settings name, and fitting the data to them."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from uavfl.client.arrays import tensors_of
from uavfl.client.classifier import Classifier, outputs_of
from uavfl.client.compute import processor, repeatable
from uavfl.client.data.examples import DataSet
from uavfl.client.data.inputs import as_one
from uavfl.client.forms import BUILT_IN_FORM, Arguments, InputForm, described, forms_for
from uavfl.client.models import AsComplex, built_in
from uavfl.client.nested import Nested, on_tensors
from uavfl.client.own_task import OwnLoss, as_numbers, fitted, function_of, ignored_by, needs_stacking
from uavfl.client.settings import TrainSettings
from uavfl.client.snapshot import Snapshot
from uavfl.client.task import LearningTask
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects, as_input_error, is_reference, resolve
from uavfl.core.randomness import draw_seed, stream


def build_model(settings: TrainSettings, data: DataSet, seed: int, objects: Objects) -> LearningTask:
    """Return the run's initial model with its loss, having seen that it fits the data."""
    device, is_users = processor(settings.use_gpu), is_reference(settings.model)
    # Where only the training set has several inputs, it shows how the model takes them.
    is_plain = [isinstance(part.pieces[0].inputs, Tensor) for part in (data.train, data.test)]
    sample = (data.train if is_plain == [False, True] else data.test).sample
    with repeatable(0):
        inputs, targets = sample.batch(torch.arange(2) % len(sample), device)
    make: Callable[[], nn.Module]
    if is_users:
        make = partial(_users_module, resolve("train.model", settings.model, objects), settings.model)
    else:
        make = _built_in(settings.model, inputs, targets, data)
    module, form, output = _fitted(
        lambda: make().to(device), inputs, draw_seed(stream(seed, "model")), is_users
    )
    if not any(parameter.requires_grad for parameter in module.parameters()):
        raise InputError("train.model has no parameter to train.")
    for name, tensor in tensors_of(module).items():
        if not isinstance(tensor, Tensor) or tensor.is_complex() or tensor.layout != torch.strided:
            raise InputError(f"train.model: {name} must be a dense tensor of real numbers.")
    borrowed, dtype = [module] * is_users, torch.promote_types(_precision(module), torch.float32)
    task: LearningTask
    fit = partial(fitted, targets=targets, dtype=dtype)
    if settings.loss:
        loss = function_of("train.loss", settings.loss, objects)
        borrowed += _loss_module(loss, module, device)
        fit, ignored = partial(fit, stacks=needs_stacking(loss, output, targets, dtype)), ignored_by(loss)
        scores = _scores(output, targets, data, ignored)
        task = OwnLoss(module, form, borrowed, fit("train.loss", loss, output), scores, ignored)
    else:
        task = Classifier(module, form, borrowed, _width(outputs_of(output), len(targets), data))
    if settings.optimiser:
        task.optimiser = function_of("train.optimiser", settings.optimiser, objects)
    if settings.metrics:
        metrics = as_numbers(function_of("train.metrics", settings.metrics, objects))
        task.metrics = fit("train.metrics", metrics, task.outputs(output, targets))
    return task


def _built_in(name: str, inputs: Nested, targets: Nested, data: DataSet) -> Callable[[], nn.Module]:
    """Return what makes a built-in model that fits the data."""
    with as_input_error(f"train.model = {name}: making one tensor of {described(inputs)}"):
        arguments, _ = BUILT_IN_FORM(inputs)
    with suppress(RuntimeError, TypeError, ValueError):
        targets = as_one(targets)
    if not (arguments and isinstance(arguments[0], Tensor) and isinstance(targets, Tensor)):
        raise InputError(
            f"train.model = {name} takes one input and has one output, but the data have "
            f"{described(inputs)}, or several targets. Name a model of your own as module:name."
        )
    shape = tuple(arguments[0].shape[1:])
    if targets.is_complex():
        return lambda: nn.Sequential(built_in(name, shape, 2 * targets[0].numel()), AsComplex())
    return partial(built_in, name, shape, data.classes if data.needs_scores else targets[0].numel())


def _loss_module(loss: Any, model: nn.Module, device: torch.device) -> list[nn.Module]:
    """Return a loss that is a module, since it may have state. No weight of its own would be trained."""
    if not isinstance(loss, nn.Module):
        return []
    if {weight for weight in loss.parameters() if weight.requires_grad} - set(model.parameters()):
        raise InputError(
            "train.loss has parameters of its own, which would not be trained. Move them to the model."
        )
    return [loss.to(device)]


def _scores(output: Any, targets: Nested, data: DataSet, ignored: int) -> bool:
    """Return whether labels are classes, and an output holds a score for each and no more."""
    if not (isinstance(output, Tensor) and output.ndim == 2 and isinstance(targets, Tensor)):
        return False
    width = output.shape[1]
    return len(output) == len(targets) and width > 1 and data.are_scored_by(width, ignored)


def _precision(module: nn.Module) -> torch.dtype:
    return next((weight.dtype for weight in module.parameters() if weight.is_floating_point()), torch.float32)


def _users_module(source: Any, reference: str) -> nn.Module:
    with as_input_error(f"train.model: building {reference!r}"):
        module = source if isinstance(source, nn.Module) else source()
        if not isinstance(module, nn.Module):
            raise InputError(f"It gave {type(module).__name__}, not a torch.nn.Module.")
        return module


def _fitted(
    make: Callable[[], nn.Module], inputs: Nested, seed: int, is_users: bool
) -> tuple[nn.Module, InputForm, Any]:
    """Return a module, the first form of the inputs that it takes, and its output."""
    failures: list[InputError] = []
    while True:
        with repeatable(seed):
            module = make()  # Anew for each form, since a failed one may have misshaped a lazy layer.
            forms = list(forms_for(inputs, module, _precision(module))) if is_users else [BUILT_IN_FORM]
            form = forms[len(failures)]
            try:
                return module, form, _tried(module, form(on_tensors(torch.clone, inputs)), inputs)
            except InputError as failure:
                failures.append(failure)
        if len(failures) == len(forms):
            is_bytes = isinstance(inputs, Tensor) and inputs.dtype == torch.uint8
            raise failures[is_bytes and is_users]  # That bytes are no floats says little.


def _tried(module: nn.Module, arguments: Arguments, inputs: Nested) -> Any:
    """Return a module's output, and undo what that did to it, unless it built layers that were missing."""
    shown = arguments[0] if isinstance(inputs, Tensor) else inputs
    shapes, was_training = _shapes(module), module.training
    snapshot = None if None in shapes.values() else Snapshot(module)
    try:
        with (
            as_input_error(f"train.model: running it on {described(shown)}"),
            torch.no_grad(),
        ):
            module.eval()
            return module(*arguments[0], **arguments[1])
    finally:
        if snapshot and _shapes(module) == shapes:
            snapshot.restore()
        else:
            module.train(was_training)


def _shapes(module: nn.Module) -> dict[str, object]:
    tensors = module.state_dict(keep_vars=True).items()
    return {name: None if is_lazy(tensor) else getattr(tensor, "shape", ()) for name, tensor in tensors}


def _width(outputs: list[Tensor], count: int, data: DataSet) -> int:
    """Return how many logits the model gives for each of `count` inputs, whatever else it gives."""
    widths = [tensor[0].numel() for tensor in outputs if tensor.ndim in (1, 2) and len(tensor) == count]
    if len(widths) == 1 and widths[0] >= max(2, data.seen_classes):  # This spares lazy data a whole pass.
        return widths[0]
    if (classes := data.classes) in widths:
        return classes
    if classes == 2 and 1 in widths:
        return 1
    if len(wider := {width for width in widths if width > classes}) == 1:
        return wider.pop()
    shapes = " and ".join(str(tuple(tensor.shape)) for tensor in outputs) or "something else"
    raise InputError(
        f"train.model must return logits of shape {(count, classes)} for {count} inputs, not {shapes}. "
        "For outputs of another kind, set train.loss."
    )
