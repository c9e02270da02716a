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
from uavfl.client.data.examples import Batches
from uavfl.client.forms import Arguments
from uavfl.client.models import MLP
from uavfl.client.nested import on_tensors
from uavfl.client.task import LearningTask
from uavfl.client.training import Sgd, Trained, descend
from uavfl.core.arrays import Vector
from uavfl.core.errors import InputError


def train_together(
    model: LearningTask, examples: Batches, batches: list[list[Vector]], sgd: Sgd
) -> list[Trained]:
    """Train a copy of the model for each list of batches. In each step, all batches must be of one size."""
    if len(batches) == 1:  # A batch of one takes other kernels, so a node's load would change the rounding.
        return train_together(model, examples, batches * 2, sgd)[:1]
    devices = len(batches)
    stacks = {name: _stacked(tensor, devices) for name, tensor in tensors_of(model.module).items()}

    def outputs_of(own: dict[str, Tensor], arguments: Arguments, labels: Tensor) -> Any:
        with _Batchable():
            output = functional_call(model.module, own, *arguments)
        return model.outputs(output, labels)

    perceptrons = _perceptrons(stacks, sgd) if type(model.module) is MLP else None

    def losses(*indices: Vector) -> Tensor:
        inputs, labels = examples.batch(torch.from_numpy(np.concatenate(indices)), model.device)
        arguments, labels = on_tensors(
            lambda own: own.unflatten(0, (devices, -1)), (model.form(inputs), labels)
        )
        outputs = perceptrons(*arguments[0]) if perceptrons else vmap(outputs_of)(stacks, arguments, labels)
        return model.losses(outputs, labels)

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
        first.sub_(velocity, alpha=sgd.rate)

    def forward(inputs: Tensor) -> Tensor:
        hidden = torch.baddbmm(stacks["1.bias"][..., None], first, inputs.flatten(2).mT)
        hidden.register_hook(partial(step, inputs.flatten(2)))
        return torch.baddbmm(stacks["3.bias"][..., None], stacks["3.weight"], hidden.relu()).mT

    return forward


def _embedding(
    input: Tensor,
    weight: Tensor,
    padding_idx: int | None = None,
    max_norm: float | None = None,
    norm_type: float = 2.0,
    scale_grad_by_freq: bool = False,
    sparse: bool = False,
) -> Tensor:
    """`vmap` joins the devices' tables into one, in which only the first device's padding row is spared."""
    if max_norm is not None:
        raise InputError("it has an embedding with max_norm")
    rows = functional.embedding(input, weight, None, None, norm_type, scale_grad_by_freq, sparse)
    if padding_idx is None:
        return rows
    return torch.where((input == padding_idx % len(weight))[..., None], rows.detach(), rows)


class _Batchable(TorchFunctionMode):
    """Mends embeddings, and computes a linear layer as W xᵀ: faster, with a gradient laid out as W is."""

    def __torch_function__(self, function: Any, types: Any, arguments: Any = (), keywords: Any = None) -> Any:
        if function is functional.embedding:
            return _embedding(*arguments, **keywords or {})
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
