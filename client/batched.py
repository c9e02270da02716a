"""Several devices' training as one batch, through `torch.func`."""

from collections.abc import Callable
from functools import partial
from itertools import chain, repeat
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.func import functional_call, vmap
from torch.nn import functional
from torch.overrides import TorchFunctionMode

from uavfl.client.arrays import tensors_of, values_of
from uavfl.client.data.examples import Source
from uavfl.client.models import MLP
from uavfl.client.task import LearningTask
from uavfl.client.training import Sgd, Trained, descend
from uavfl.core.arrays import Vector


def train_together(
    model: LearningTask, examples: Source, batches: list[list[Vector]], sgd: Sgd
) -> list[Trained]:
    """Train a copy of the model for each list of batches. In each step, all batches must be of one size."""
    if len(batches) == 1:  # A batch of one takes other kernels, so a node's load would change the rounding.
        return train_together(model, examples, batches * 2, sgd)[:1]
    devices = len(batches)
    stacks = {name: _stacked(tensor, devices) for name, tensor in tensors_of(model.module).items()}

    def outputs_of(own: dict[str, Tensor], inputs: Tensor) -> Any:
        with _WeightsFirst():
            output = functional_call(model.module, own, (inputs,))
        return model.outputs(output, len(inputs))

    forward = _perceptrons(stacks, sgd) if type(model.module) is MLP else partial(vmap(outputs_of), stacks)

    def losses(*indices: Vector) -> Tensor:
        inputs, labels = examples.batch(torch.from_numpy(np.concatenate(indices)), model.device)
        outputs = forward(model.form(inputs).unflatten(0, (devices, -1)))
        return model.losses(outputs, labels.unflatten(0, (devices, -1)))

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


def _perceptrons(stacks: dict[str, Tensor], sgd: Sgd) -> Callable[[Tensor], Tensor]:
    """Return the forward pass of stacked `MLP`s, which takes half the time that `vmap` does.

    Nearly all weights are in the first layer. Its gradient is never stored, but summed straight into its
    momentum, so it takes its own steps.
    """
    first = stacks["1.weight"].requires_grad_(False)
    anchor, velocity = first[0].clone(), torch.empty_like(first)
    momenta = chain([0], repeat(sgd.momentum))  # At 0, what the memory held is not read.

    def step(inputs: Tensor, gradient: Tensor) -> None:
        velocity.baddbmm_(gradient, inputs, beta=next(momenta))
        if sgd.proximal_mu:
            velocity.add_(first - anchor, alpha=sgd.proximal_mu)
        first.sub_(velocity, alpha=sgd.lr)

    def forward(inputs: Tensor) -> Tensor:
        hidden = torch.baddbmm(stacks["1.bias"][..., None], first, inputs.flatten(2).mT)
        hidden.register_hook(partial(step, inputs.flatten(2)))
        return torch.baddbmm(stacks["3.bias"][..., None], stacks["3.weight"], hidden.relu()).mT

    return forward


class _WeightsFirst(TorchFunctionMode):
    """Computes a linear layer as W xᵀ. Batched, that is faster, and its gradient is laid out as W is."""

    def __torch_function__(self, function: Any, types: Any, arguments: Any = (), keywords: Any = None) -> Any:
        if (
            function is functional.linear
            and len(arguments) == 3
            and arguments[0].ndim == 2
            and arguments[1].ndim == 2
        ):
            inputs, weight, bias = arguments
            outputs = (weight @ inputs.T).T.contiguous()
            return outputs if bias is None else outputs + bias
        return function(*arguments, **keywords or {})
