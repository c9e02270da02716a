"""One device's local training."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn
from torch.nn import functional


def train(
    model: nn.Module,
    batches: Iterable[tuple[Tensor, Tensor]],
    lr: float,
    momentum: float,
    proximal_mu: float = 0.0,
) -> float:
    """Take a step of SGD on each batch, from zero momentum, and return the mean loss.

    `proximal_mu` adds FedProx's term, μ/2 · ‖w − w_global‖². The steps are those of `torch.optim.SGD`,
    whose import would cost a SuperNode over a second in every round.
    """
    model.train()
    parameters = [parameter for parameter in model.parameters() if parameter.requires_grad]
    velocities = [torch.zeros_like(parameter) for parameter in parameters]
    anchors = [parameter.detach().clone() for parameter in parameters] if proximal_mu else []
    losses = []
    for inputs, labels in batches:
        with torch.enable_grad():
            loss = functional.cross_entropy(model(inputs), labels)
        gradients = torch.autograd.grad(loss, parameters, materialize_grads=True)
        losses.append(loss.detach())
        with torch.no_grad():
            for index, (parameter, velocity) in enumerate(zip(parameters, velocities, strict=True)):
                velocity.mul_(momentum).add_(gradients[index])
                if proximal_mu:
                    velocity.add_(parameter - anchors[index], alpha=proximal_mu)
                parameter.sub_(velocity, alpha=lr)
    return float(torch.stack(losses).mean())
