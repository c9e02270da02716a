"""All that training can change in a module, in its `state_dict` or not."""

import operator
import random
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn


class Snapshot:
    """Puts a module back in place, so that closures and hooks go on pointing at the right things."""

    def __init__(self, module: nn.Module) -> None:
        self._steps: list[Callable[[], object]] = []
        self._seen: set[int] = set()
        self._keep(module)

    def restore(self) -> None:
        """Undo every change since the snapshot."""
        with torch.no_grad():
            for step in self._steps:
                step()

    def _keep(self, value: Any) -> None:
        if id(value) in self._seen:
            return
        self._seen.add(id(value))
        if isinstance(value, nn.Module):
            self._keep(vars(value))
        elif isinstance(value, dict | list | tuple):
            items = list(value.values() if isinstance(value, dict) else value)
            if not isinstance(value, tuple):
                self._steps.append(partial(_refill, value, dict(value) if isinstance(value, dict) else items))
            for item in items:
                self._keep(item)
        elif isinstance(value, Tensor) and value.is_leaf and value.layout == torch.strided:
            self._steps.append(partial(_overwrite, value, value.detach().clone()))
        elif isinstance(value, np.ndarray) and value.flags.writeable:
            self._steps.append(partial(np.copyto, value, value.copy()))
        elif isinstance(value, torch.Generator | np.random.RandomState):
            self._steps.append(partial(value.set_state, value.get_state()))  # type: ignore[arg-type]
        elif isinstance(value, np.random.Generator):
            self._steps.append(partial(setattr, value.bit_generator, "state", value.bit_generator.state))
        elif isinstance(value, random.Random):
            self._steps.append(partial(value.setstate, value.getstate()))


def _refill(container: Any, content: Any) -> None:
    now, then = (own.values() if isinstance(own, dict) else own for own in (container, content))
    if len(now) != len(then) or any(map(operator.is_not, now, then)):
        container.clear()
        (container.update if isinstance(container, dict) else container.extend)(content)


def _overwrite(tensor: Tensor, saved: Tensor) -> None:
    tensor.grad = None
    if tensor.shape != saved.shape:
        tensor.data = saved.clone()
    elif not torch.equal(tensor, saved):  # A constant may be an expanded view, which can't be written to.
        tensor.copy_(saved)
