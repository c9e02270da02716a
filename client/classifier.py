"""The default task: one class for each example, learnt by cross-entropy."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from uavfl.client.data.examples import BATCH_SIZE, classes_of
from uavfl.client.forms import InputForm
from uavfl.client.task import LearningTask
from uavfl.core.errors import RunError


def outputs_of(output: Any) -> list[Tensor]:
    """Return the tensors that a module gave which may be its logits."""
    output = (
        output.get("logits", output) if isinstance(output, Mapping) else getattr(output, "logits", output)
    )
    items = (
        output.values()
        if isinstance(output, Mapping)
        else output
        if isinstance(output, tuple | list)
        else [output]
    )
    return [item for item in items if isinstance(item, Tensor)]


class Classifier(LearningTask):
    """`width` is the number of logits: one for each class, or 1 for two classes."""

    def __init__(self, module: nn.Module, form: InputForm, borrowed: list[nn.Module], width: int) -> None:
        super().__init__(module, form, borrowed)
        self.width = width

    def outputs(self, output: Any, targets: Tensor) -> Tensor:
        """Return the first of a module's outputs that has the logits' shape, but for squeezed axes."""
        count = len(targets)
        wanted = [size for size in (count, self.width) if size != 1]
        for tensor in outputs_of(output):
            if [size for size in tensor.shape if size != 1] == wanted:
                return tensor if tensor.shape == (count, self.width) else tensor.reshape(count, self.width)
        raise RunError(f"the model gave no logits of shape {(count, self.width)}")

    def loss(self, outputs: Tensor, targets: Tensor, reduction: str = "mean") -> Tensor:
        if self.width > 1:
            return functional.cross_entropy(outputs, targets, reduction=reduction)
        targets = targets.to(outputs.dtype)
        return functional.binary_cross_entropy_with_logits(outputs[:, 0], targets, reduction=reduction)

    def losses(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return self.loss(outputs.flatten(0, 1), targets.flatten(), "none").view(len(targets), -1).mean(dim=1)

    def figures(self, outputs: Tensor, targets: Tensor) -> dict[str, float]:
        return self.summed(zip(outputs.split(BATCH_SIZE), targets.split(BATCH_SIZE), strict=True))

    def summed(self, batches: Iterable[tuple[Tensor, Tensor]]) -> dict[str, float]:
        """Return the figures of all these outputs and targets, taking one batch at a time."""
        hits, losses, count = 0, [], 0
        for outputs, targets in batches:
            logits = outputs.to(torch.promote_types(outputs.dtype, torch.float32))  # A sum in half is coarse.
            classes = logits.argmax(dim=1) if self.width > 1 else (logits[:, 0] > 0).long()
            hits, count = hits + int((classes == classes_of(targets)).sum()), count + len(targets)
            losses.append(float(self.loss(logits, targets, "sum")))
        return {"accuracy": hits / count, "loss": sum(losses) / count}
