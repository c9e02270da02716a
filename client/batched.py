"""Several devices' training as one batch, through `torch.func`."""

import numpy as np
import torch
from torch import Tensor
from torch.func import functional_call, vmap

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
        return model.logits(functional_call(model.module, own, (inputs,)), len(inputs))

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
    """Return copies of a tensor. A linear layer's are laid out transposed, as their gradient comes."""
    copies = tensor.detach().expand(count, *tensor.shape)
    dense = (
        copies.mT.clone(memory_format=torch.contiguous_format).mT
        if tensor.ndim == 2
        else copies.clone(memory_format=torch.contiguous_format)
    )
    return dense.requires_grad_(tensor.requires_grad)
