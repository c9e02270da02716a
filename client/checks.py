"""Trying a model out before a run starts."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from flwr.app import ArrayRecord

from uavfl.client.batched import train_together
from uavfl.client.classifier import Classifier, outputs_of
from uavfl.client.compute import generator_states, repeatable
from uavfl.client.data.examples import Examples
from uavfl.client.evaluation import BATCH_SIZE, totals
from uavfl.client.settings import DataSettings, TrainSettings
from uavfl.client.task import LearningTask
from uavfl.client.training import Sgd, train
from uavfl.core.arrays import Vector
from uavfl.core.errors import InputError
from uavfl.core.plugins import as_input_error, describe

_RESHAPES = ("Squeeze", "View", "Reshape", "Select", "Slice", "UnsafeView")


def model_warnings(model: LearningTask, arrays: ArrayRecord, test: Examples) -> list[str]:
    """Return how a model's inputs and outputs may not be used as its author meant. Refuse what can't be."""
    notes = []
    if test.inputs.dtype == torch.uint8 and not test.pixel_stats:
        form = "floats from 0 to 1" if model.form.dtype else "they are, from 0 to 255"
        notes.append(f"The inputs are bytes, and train.model gets them as {form}. Give floats to choose.")
    if not isinstance(model, Classifier):
        return notes
    try:
        output = _training_output(model, arrays, test, 2)
        step: Any = model.outputs(output, 2).grad_fn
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
    test: Examples,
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


def batching_fault(model: LearningTask, arrays: ArrayRecord, test: Examples) -> str | None:
    """Return why `train.batched` would not train this model as it trains alone, or None if it would."""
    if model.optimiser:
        return "train.optimiser would take all the devices' weights for one model's"
    for parameter in model.module.parameters():
        if parameter._backward_hooks or parameter._post_accumulate_grad_hooks:
            return "it has hooks on its parameters"
    batches, sgd = [list(rows) for rows in np.arange(16).reshape(2, 2, 4) % len(test)], Sgd(0.01, 0.5)
    try:
        with model.loaded(arrays), repeatable(0), warnings.catch_warnings(action="ignore"):
            states = generator_states()
            together = train_together(model, test, batches, sgd)[1].values
            if states != generator_states():
                return "it draws random numbers"
            if any(parameter.grad is not None for parameter in model.module.parameters()):
                return "it holds on to a parameter outside its layers, as a closure does"
    except Exception as error:
        return "it draws random numbers" if "randomness" in str(error) else describe(error)
    with model.loaded(arrays), repeatable(0):
        for name, alone in train(model, test, batches[1], sgd).values.items():
            before, rounding = arrays[name].numpy().astype(float), 1e-3 if alone.itemsize < 4 else 2e-7
            allowed = 1e-3 * np.linalg.norm(alone - before) + rounding * np.linalg.norm(before)
            if np.linalg.norm(together[name].astype(float) - alone) > allowed:
                return f"its {name} comes out otherwise in a batch"
    return None


def check_step(model: LearningTask, arrays: ArrayRecord, test: Examples) -> None:
    """Refuse a loss or an optimiser that can't take a step of training."""
    if model.optimiser or not isinstance(model, Classifier):
        with as_input_error("Trying a step of training"), model.loaded(arrays), repeatable(0):
            train(model, test, [np.arange(8) % len(test)], Sgd(1e-3, 0))


def tried_figures(model: LearningTask, arrays: ArrayRecord, test: Examples) -> dict[str, bool]:
    """Return whether each figure of the test is a mean over examples."""

    def figures(rows: Vector) -> dict[str, float]:
        return totals(model, *test.batch(torch.from_numpy(rows), model.device))

    # From all over the test set, since a sorted one begins with examples that are all alike.
    count = min(max(len(test), 8), BATCH_SIZE)
    rows, parts = np.arange(count) * len(test) // count, []
    with as_input_error("Trying train.loss and train.metrics out"), model.loaded(arrays), repeatable(0):
        model.module.eval()
        whole = figures(rows)
        with suppress(Exception):  # A metric may need a large batch, as the area under a curve does.
            parts = [figures(part) for part in np.array_split(rows, 4)]
    if not parts:
        return {name: name == "loss" for name in whole}
    rounding = max(
        1e-4, 4 * max(torch.finfo(w.dtype).eps for w in model.module.parameters() if w.requires_grad)
    )
    return {
        name: bool(np.isclose(total, sum(part.get(name, 0) for part in parts), rounding, 1e-4))
        for name, total in whole.items()
    }


def _training_output(model: LearningTask, arrays: ArrayRecord, test: Examples, count: int) -> Any:
    inputs, _ = test.batch(torch.arange(count) % len(test), model.device)
    with model.loaded(arrays), repeatable(0), torch.enable_grad():
        model.module.train()
        return model.module(model.form(inputs))
