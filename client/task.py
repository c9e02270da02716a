"""What is learnt: a module, and how it is trained and tested."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

from flwr.app import ArrayRecord
from torch import Tensor, nn
from torch.func import vmap

from uavfl.client.arrays import load, tensors_of
from uavfl.client.forms import InputForm
from uavfl.client.nested import Nested
from uavfl.client.snapshot import Snapshot
from uavfl.core.threads import GLOBAL_STATE

Loss: TypeAlias = Callable[[Any, Tensor], Tensor]
Metrics: TypeAlias = Callable[[Any, Tensor], Mapping[str, float]]
MakeOptimiser: TypeAlias = Callable[[list[Tensor], float], Any]


class LearningTask(ABC):
    """A module with its loss. Without an `optimiser` it trains by SGD, and `metrics` are a user's own.

    What is `borrowed` may be the user's own object, so it is put back as it was after each use. That also
    keeps one device from leaving anything in it for the next.
    """

    def __init__(self, module: nn.Module, form: InputForm, borrowed: list[nn.Module]) -> None:
        self.module, self.form = module, form
        self.device = next(module.parameters()).device
        self.optimiser: MakeOptimiser | None = None
        self.metrics: Metrics | None = None
        self._snapshots = [Snapshot(thing) for thing in borrowed]

    @contextmanager
    def loaded(self, arrays: ArrayRecord) -> Iterator[None]:
        """Have the module to oneself, with these values."""
        with GLOBAL_STATE:
            try:
                load(tensors_of(self.module), arrays)
                yield
            finally:
                for snapshot in self._snapshots:
                    snapshot.restore()

    def __call__(self, inputs: Nested, targets: Nested = None) -> Any:
        """Return the outputs that the loss takes. Only `targets` tell how many examples any batch has."""
        arguments, named = self.form(inputs)
        return self.outputs(self.module(*arguments, **named), inputs if targets is None else targets)

    def outputs(self, output: Any, targets: Nested) -> Any:
        """Return what the loss takes of all that the module gave for the examples of these targets."""
        return output

    @abstractmethod
    def loss(self, outputs: Any, targets: Tensor) -> Tensor:
        """Return a batch's mean loss."""

    def losses(self, outputs: Any, targets: Tensor) -> Tensor:
        """Return the loss of each of several devices, which run along the first axis."""
        return vmap(self.loss)(outputs, targets)

    @abstractmethod
    def figures(self, outputs: Any, targets: Tensor) -> dict[str, float]:
        """Return `loss`, and `accuracy` if there is one."""
