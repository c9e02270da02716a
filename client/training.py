"""One device's local training."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from uavfl.client.arrays import tensors_of, values_of
from uavfl.client.data.examples import Batches
from uavfl.client.task import LearningTask, MakeOptimiser
from uavfl.core.arrays import Matrix, Vector
from uavfl.core.errors import InputError


class Sgd(NamedTuple):
    """`proximal_mu` adds FedProx's term, μ/2 · ‖w − w_global‖². The schedule's `factor` multiplies `lr`."""

    lr: float
    momentum: float
    proximal_mu: float = 0.0
    factor: float = 1.0

    @property
    def rate(self) -> float:
        """The learning rate of this round."""
        return self.lr * self.factor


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
            loss.sum().backward()  # Given a gradient, it would import SymPy within the time limit.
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
                    parameter.sub_(velocity, alpha=sgd.rate)
                    parameter.grad = None
    return _mean_loss(seen)


def _mean_loss(losses: list[Tensor]) -> Tensor:
    """Leave out steps without a loss, whose labels were all ignored. A true NaN shows in the weights."""
    stacked = torch.stack(losses)
    mean, known = stacked.mean(dim=0), stacked.nanmean(dim=0)
    return mean.where(~mean.isnan(), known.where(~known.isnan(), 0))


def refuse_scheduler(thing: Any) -> None:
    """Refuse what `train.optimiser` is or returned, if it is or holds a scheduler of the learning rate."""
    for item in (
        thing if isinstance(thing, tuple | list) else thing.values() if isinstance(thing, dict) else [thing]
    ):
        item = item.func if isinstance(item, partial) else item
        if issubclass(item if isinstance(item, type) else type(item), torch.optim.lr_scheduler.LRScheduler):
            raise InputError(
                "train.optimiser must give an optimiser, not a scheduler, whose step moves no weight. "
                "To change the learning rate from round to round, set train.lr-schedule."
            )


def _schedule(optimiser: Any, factor: float) -> None:
    """Scale each group's rate, as torch's schedulers do, since an optimiser may have rates of its own."""
    groups = getattr(optimiser, "param_groups", ())
    if not groups or any(group.get("lr") is None for group in groups):
        raise InputError("train.lr-schedule needs a train.optimiser whose param_groups each have an 'lr'.")
    for group in groups:
        group["lr"] = group["lr"] * factor


def optimise(
    parameters: list[Tensor], losses: Iterable[Callable[[], Tensor]], make: MakeOptimiser, sgd: Sgd
) -> Tensor:
    """Take a step of a user's optimiser, made afresh, on each loss, and return their mean."""
    optimiser = make(list(parameters), sgd.lr)
    refuse_scheduler(optimiser)
    held = {id(tensor) for group in getattr(optimiser, "param_groups", ()) for tensor in group["params"]}
    if not hasattr(optimiser, "step") or (held and held.isdisjoint(map(id, parameters))):
        raise InputError("train.optimiser must return an optimiser of the parameters that it is given.")
    if sgd.factor != 1:
        _schedule(optimiser, sgd.factor)
    anchors = [parameter.detach().clone() for parameter in parameters] if sgd.proximal_mu else []
    closure = inspect.signature(optimiser.step).parameters.get("closure")

    def differentiate(loss: Callable[[], Tensor], values: list[Tensor]) -> Tensor:
        for parameter in parameters:
            parameter.grad = None
        with torch.enable_grad():
            value = loss()
            values.append(value.detach())
            for parameter, anchor in zip(parameters, anchors, strict=False):
                value = value + sgd.proximal_mu / 2 * (parameter - anchor).square().sum()
            value.backward()
        return value.detach()

    seen = []
    for loss in losses:
        values: list[Tensor] = []
        if closure and closure.default is closure.empty:  # As L-BFGS, which tries several points a step.
            optimiser.step(partial(differentiate, loss, values))
        else:
            differentiate(loss, values)
            optimiser.step()
        seen.append(values[0])
    return _mean_loss(seen)


def train(task: LearningTask, examples: Batches, batches: list[Vector], sgd: Sgd) -> Trained:
    """Train the module itself on each batch of indices. The result shares its memory."""

    def loss_on(indices: Vector) -> Callable[[], Tensor]:
        inputs, labels = examples.batch(torch.from_numpy(indices), task.device)
        return lambda: task.loss(task(inputs, labels), labels)

    task.module.train()
    parameters: list[Tensor] = [
        parameter for parameter in task.module.parameters() if parameter.requires_grad
    ]
    losses = map(loss_on, batches)
    if task.optimiser:
        mean_loss = optimise(parameters, losses, task.optimiser, sgd)
    else:
        mean_loss = descend(parameters, (loss() for loss in losses), sgd)
    return Trained(
        {name: values_of(tensor) for name, tensor in tensors_of(task.module).items()}, float(mean_loss)
    )
