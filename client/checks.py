"""Trying a model out before a run starts."""

import warnings
from typing import Any

import numpy as np
import torch
from flwr.app import ArrayRecord

from uavfl.client.batched import train_together
from uavfl.client.classifier import Classifier, outputs_of
from uavfl.client.compute import generator_states, repeatable
from uavfl.client.data.examples import DataSet, Source
from uavfl.client.data.inputs import are_several
from uavfl.client.evaluation import Tested, evaluate
from uavfl.client.nested import tensors_in
from uavfl.client.settings import DataSettings, TrainSettings
from uavfl.client.task import LearningTask
from uavfl.client.training import Sgd, train
from uavfl.core.arrays import Vector
from uavfl.core.errors import InputError
from uavfl.core.plugins import as_input_error, describe

_RESHAPES = ("Squeeze", "View", "Reshape", "Select", "Slice", "UnsafeView")


def unused_keys(model: LearningTask, data: DataSet) -> list[str]:
    """Return a warning that names the rows' keys that do not reach the model, if there are any."""
    keys = dict.fromkeys(repr(key) for piece in data.pieces for key in model.form.unused(piece.inputs))
    warning = (
        f"These keys of the data do not reach train.model: {', '.join(keys)}. A model of your own gets each "
        "key that its forward names."
    )
    return [warning] if keys else []


def model_warnings(model: LearningTask, arrays: ArrayRecord, test: Source) -> list[str]:
    """Return how a model's inputs and outputs may not be used as its author meant. Refuse what can't be."""
    notes = []
    with repeatable(0):
        inputs, targets = test.batch(torch.arange(2) % len(test), model.device)
    if any(tensor.dtype == torch.uint8 for tensor in tensors_in(model.form.passed(inputs))):
        is_cast = model.form.dtype and torch.uint8 not in model.form.kept
        form = "floats from 0 to 1" if is_cast else "they are, from 0 to 255"
        notes.append(f"The inputs are bytes, and train.model gets them as {form}. Give floats to choose.")
    if model.form.passing == "stacked" and len(model.form.signature.names) > 1 and are_several(inputs):
        notes.append(
            "train.model fails on a row's inputs as separate arguments, so it gets them as one tensor."
        )
    if not isinstance(model, Classifier):
        return notes
    try:
        output = _training_output(model, arrays, test, 2)
        step: Any = model.outputs(output, targets).grad_fn
    except Exception:  # The first round says so, device by device.
        return notes
    while step and step.name().startswith(_RESHAPES):
        step = step.next_functions[0][0]
    if step and step.name().startswith(("Sigmoid", "Softmax")):
        notes.append(
            "train.model ends in a sigmoid or a softmax, which the loss applies again. Leave it out."
        )
        if model.width == 1:
            raise InputError(notes[-1])
    if len(outputs_of(output)) > 1:
        notes.append("train.model gives several outputs. The loss sees only the first that fits the classes.")
    return notes


def check_single_examples(
    model: LearningTask,
    arrays: ArrayRecord,
    test: Source,
    shares: list[Vector],
    data: DataSettings,
    training: TrainSettings,
) -> None:
    """Refuse batches of one example for a model that can't train on them, as with batch norm."""
    lonely = sum(len(share) == 1 for share in shares)
    if not lonely and training.batch_size > 1:
        return
    try:
        _training_output(model, arrays, test, 1)
    except Exception as error:
        cause = f"data.split = {data.split} leaves {lonely:,} of {len(shares):,} devices one example"
        cause = cause if lonely else "train.batch-size is 1"
        raise InputError(f"{cause}, and train.model can't train on one. {describe(error)}") from None


def batching_fault(model: LearningTask, arrays: ArrayRecord, examples: Source, size: int) -> str | None:
    """Return why `train.batched` would not train this model as it trains alone, or None if it would.

    It is tried on batches of `size` from all over the examples, since sorted ones begin all alike.
    """
    if model.optimiser:
        return "train.optimiser would take all the devices' weights for one model's"
    for parameter in model.module.parameters():
        if parameter._backward_hooks or parameter._post_accumulate_grad_hooks:
            return "it has hooks on its parameters"
    places = np.linspace(0, len(examples) - 1, 4 * size).astype(int).reshape(size, 2, 2).T
    batches, sgd = [list(rows) for rows in np.ascontiguousarray(places)], Sgd(0.01, 0.5)
    try:
        with model.loaded(arrays), repeatable(0), warnings.catch_warnings(action="ignore"):
            states = generator_states()
            together = train_together(model, examples, batches, sgd)[1].values
            if states != generator_states():
                return "it draws random numbers"
            if any(parameter.grad is not None for parameter in model.module.parameters()):
                return "it holds on to a parameter outside its layers, as a closure does"
    except Exception as error:
        return "it draws random numbers" if "randomness" in str(error) else describe(error)
    with model.loaded(arrays), repeatable(0):
        for name, alone in train(model, examples, batches[1], sgd).values.items():
            before, rounding = arrays[name].numpy().astype(float), 1e-3 if alone.itemsize < 4 else 2e-7
            allowed = 1e-3 * np.linalg.norm(alone - before) + rounding * np.linalg.norm(before)
            is_alike = np.array_equal(np.isfinite(together[name]), np.isfinite(alone))
            if not is_alike or np.linalg.norm(together[name].astype(float) - alone) > allowed:
                return f"its {name} comes out otherwise in a batch"
    return None


def check_step(model: LearningTask, arrays: ArrayRecord, examples: Source, is_scheduled: bool) -> None:
    """Refuse a loss or an optimiser that can't take a step of training, or whose steps move no weight."""
    if isinstance(model, Classifier) and not model.optimiser:
        return
    rows = np.linspace(0, len(examples) - 1, 8).astype(int)

    def moves(steps: int, lr: float) -> bool:
        with as_input_error("Trying a step of training"), model.loaded(arrays), repeatable(0):
            weights = [weight for weight in model.module.parameters() if weight.requires_grad]
            before = [weight.detach().clone() for weight in weights]
            train(model, examples, [rows] * steps, Sgd(lr, 0, factor=0.5 if is_scheduled else 1))
            has_gradient = any(weight.grad is not None and weight.grad.to_dense().any() for weight in weights)
            return not has_gradient or not all(map(torch.equal, weights, before))

    # An optimiser may gather the gradients of several steps, and a short step may be lost in rounding.
    if not moves(1, 1e-3) and not moves(32, 1):
        raise InputError(
            "The steps of train.optimiser move no weight. No scheduler in it is ever stepped: to change the "
            "learning rate from round to round, set train.lr-schedule."
        )


def tried_test(model: LearningTask, arrays: ArrayRecord, test: Source) -> Tested:
    """Return the untrained model's figures. A metric may need the whole test set, as a rare class does."""
    with as_input_error("Trying train.loss and train.metrics out"), model.loaded(arrays):
        return evaluate(model, test)


def _training_output(model: LearningTask, arrays: ArrayRecord, test: Source, count: int) -> Any:
    with model.loaded(arrays), repeatable(0), torch.enable_grad():
        arguments, named = model.form(test.batch(torch.arange(count) % len(test), model.device)[0])
        model.module.train()
        return model.module(*arguments, **named)
