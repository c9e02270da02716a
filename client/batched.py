"""Several devices' training as one batch, through `torch.func`."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.func import functional_call, vmap
from torch.nn import functional
from torch.overrides import TorchFunctionMode

from uavfl.client.arrays import tensors_of, values_of
from uavfl.client.classifier import Classifier
from uavfl.client.data.examples import Examples
from uavfl.client.training import Sgd, Trained, descend
from uavfl.core.arrays import Vector


def train_together(
    model: Classifier, examples: Examples, batches: list[list[Vector]], sgd: Sgd
) -> list[Trained]:
    """Train a copy of the model for each list of batches. In each step, all batches must be of one size."""
    devices = len(batches)
    stacks = {name: _stacked(tensor, devices) for name, tensor in tensors_of(model.module).items()}

    def logits_of(own: dict[str, Tensor], inputs: Tensor) -> Tensor:
        with _WeightsFirst():
            output = functional_call(model.module, own, (inputs,))
        return model.logits(output, len(inputs))

    def losses(*indices: Vector) -> Tensor:
        inputs, labels = examples.batch(torch.from_numpy(np.concatenate(indices)), model.device)
        logits = vmap(logits_of)(stacks, model.form(inputs).unflatten(0, (devices, -1)))
        return model.loss(logits.flatten(0, 1), labels, "none").view(devices, -1).mean(dim=1)

    model.module.train()
    means = descend([stack for stack in stacks.values() if stack.requires_grad], map(losses, *batches), sgd)
    values = {name: values_of(stack) for name, stack in stacks.items()}
    return [
        Trained({name: stack[row] for name, stack in values.items()}, loss)
        for row, loss in enumerate(means.tolist())
    ]


def _stacked(tensor: Tensor, count: int) -> Tensor:
    copies = tensor.detach().expand(count, *tensor.shape).clone(memory_format=torch.contiguous_format)
    return copies.requires_grad_(tensor.requires_grad)


class _WeightsFirst(TorchFunctionMode):
    """Computes a linear layer as W xᵀ. Batched, that is faster, and its gradient is laid out as W is."""

    def __torch_function__(self, function: Any, types: Any, arguments: Any = (), keywords: Any = None) -> Any:
        if (
            function is functional.linear
            and len(arguments) == 3
            and arguments[0].ndim == arguments[1].ndim == 2
        ):
            inputs, weight, bias = arguments
            outputs = (weight @ inputs.T).T.contiguous()
            return outputs if bias is None else outputs + bias
        return function(*arguments, **keywords or {})
