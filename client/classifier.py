"""A module as a classifier: the form in which it takes inputs, which output is its logits, and its loss."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from flwr.app import ArrayRecord
from torch import Tensor, nn
from torch.nn import functional

from uavfl.client.arrays import load, tensors_of
from uavfl.client.snapshot import Snapshot
from uavfl.core.errors import RunError
from uavfl.core.threads import GLOBAL_STATE

CHANNELS = (1, 3, 4)


class InputForm(NamedTuple):
    """How inputs become what a model takes. Without a `dtype` they stay as they are."""

    dtype: torch.dtype | None = None
    channels_first: bool = False

    def __call__(self, inputs: Tensor) -> Tensor:
        if self.dtype is None:
            return inputs
        if self.channels_first and inputs.ndim == 3:
            inputs = inputs.unsqueeze(1)
        elif self.channels_first and inputs.ndim == 4 and inputs.shape[3] in CHANNELS and inputs.shape[1] > 4:
            inputs = inputs.permute(0, 3, 1, 2).contiguous()
        return (inputs / 255 if inputs.dtype == torch.uint8 else inputs).to(self.dtype)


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


class Classifier:
    """`width` is the number of logits: one for each class, or 1 for two classes.

    A module that `is_borrowed` may be the user's own object, so it is put back as it was after each use. That
    also keeps one device from leaving anything in it for the next.
    """

    def __init__(self, module: nn.Module, form: InputForm, width: int, *, is_borrowed: bool) -> None:
        self.module, self.form, self.width = module, form, width
        self.device = next(module.parameters()).device
        self._snapshot = Snapshot(module) if is_borrowed else None

    @contextmanager
    def loaded(self, arrays: ArrayRecord) -> Iterator[None]:
        """Have the module to oneself, with these values."""
        with GLOBAL_STATE:
            try:
                load(tensors_of(self.module), arrays)
                yield
            finally:
                if self._snapshot:
                    self._snapshot.restore()

    def __call__(self, inputs: Tensor) -> Tensor:
        """Return the logits, examples by `width`."""
        return self.logits(self.module(self.form(inputs)), len(inputs))

    def logits(self, output: Any, count: int) -> Tensor:
        """Return the first of a module's outputs that has the logits' shape, but for squeezed axes."""
        wanted = [size for size in (count, self.width) if size != 1]
        for tensor in outputs_of(output):
            if [size for size in tensor.shape if size != 1] == wanted:
                return tensor if tensor.shape == (count, self.width) else tensor.reshape(count, self.width)
        raise RunError(f"the model gave no logits of shape {(count, self.width)}")

    def loss(self, logits: Tensor, labels: Tensor, reduction: str = "mean") -> Tensor:
        """Return the cross-entropy."""
        if self.width > 1:
            return functional.cross_entropy(logits, labels, reduction=reduction)
        targets = labels.to(logits.dtype)
        return functional.binary_cross_entropy_with_logits(logits[:, 0], targets, reduction=reduction)

    def classes(self, logits: Tensor) -> Tensor:
        """Return the likeliest class of each example."""
        return logits.argmax(dim=1) if self.width > 1 else (logits[:, 0] > 0).long()
