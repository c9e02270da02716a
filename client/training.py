"""One device's local training."""

from collections.abc import Iterable
from typing import NamedTuple

import torch
from torch import Tensor

from uavfl.client.arrays import tensors_of, values_of
from uavfl.client.classifier import Classifier
from uavfl.client.data.examples import Examples
from uavfl.core.arrays import Matrix, Vector


class Sgd(NamedTuple):
    """`proximal_mu` adds FedProx's term, μ/2 · ‖w − w_global‖²."""

    lr: float
    momentum: float
    proximal_mu: float = 0.0


class Trained(NamedTuple):
    """A device's model after training, and its mean loss on the way."""

    values: dict[str, Matrix]
    loss: float


def descend(parameters: list[Tensor], losses: Iterable[Tensor], sgd: Sgd) -> Tensor:
    """Take a step on each loss as it comes, from zero momentum, and return their mean.

    A loss may have an entry for each of several devices. The steps are those of `torch.optim.SGD`, whose
    import would cost a SuperNode over a second in every round.
    """
    velocities: dict[int, Tensor] = {}
    anchors = [parameter.detach().clone() for parameter in parameters] if sgd.proximal_mu else []
    seen = []
    for parameter in parameters:
        parameter.grad = None
    with torch.enable_grad():
        for loss in losses:
            loss.backward(torch.ones_like(loss))
            seen.append(loss.detach())
            with torch.no_grad():
                for index, parameter in enumerate(parameters):
                    if parameter.grad is None and not anchors:
                        continue
                    gradient = (
                        torch.zeros_like(parameter) if parameter.grad is None else parameter.grad.to_dense()
                    )
                    if (velocity := velocities.setdefault(index, gradient)) is not gradient:
                        velocity.mul_(sgd.momentum).add_(gradient)
                    if anchors:
                        velocity.add_(parameter - anchors[index], alpha=sgd.proximal_mu)
                    parameter.sub_(velocity, alpha=sgd.lr)
                    parameter.grad = None
    return torch.stack(seen).mean(dim=0)


def train(model: Classifier, examples: Examples, batches: list[Vector], sgd: Sgd) -> Trained:
    """Train the model itself on each batch of indices. The result shares its memory."""

    def loss(indices: Vector) -> Tensor:
        inputs, labels = examples.batch(torch.from_numpy(indices), model.device)
        return model.loss(model(inputs), labels)

    model.module.train()
    parameters: list[Tensor] = [
        parameter for parameter in model.module.parameters() if parameter.requires_grad
    ]
    mean_loss = descend(parameters, map(loss, batches), sgd)
    return Trained(
        {name: values_of(tensor) for name, tensor in tensors_of(model.module).items()}, float(mean_loss)
    )
