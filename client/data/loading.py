"""From the setting `data.name` to a data set in memory."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import torch
from platformdirs import user_cache_path

from uavfl.client.compute import repeatable
from uavfl.client.data.examples import DataSet, Examples
from uavfl.client.data.published import load_published
from uavfl.client.settings import DataSettings
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects, as_input_error, is_reference, resolve


def load_data(settings: DataSettings, objects: Objects) -> DataSet:
    """Return the data set, reading it only the first time."""
    if not is_reference(settings.name):
        return _published(settings.name, Path(settings.dir or user_cache_path("uavfl")))
    source = resolve("data.name", settings.name, objects)
    if not callable(source):
        raise InputError(f"data.name = {settings.name!r} must be a function that returns (train, test).")
    with as_input_error(f"data.name: loading {settings.name!r}"):
        return _from_function(source)


def forget_data() -> None:
    """Drop what was read, since its files may change before the next run."""
    _published.cache_clear()
    _from_function.cache_clear()


_published = lru_cache(maxsize=1)(load_published)


@lru_cache(maxsize=1)
def _from_function(source: Callable[[], Any]) -> DataSet:
    # Every process must come to the same examples, even if they are generated or augmented at random.
    with repeatable(0):
        parts = source()
        if not isinstance(parts, tuple | list) or len(parts) != 2:
            raise InputError("It must return (train, test), each a Dataset or a pair (inputs, labels).")
        return DataSet(*map(_examples, parts))


def _examples(part: Any) -> Examples:
    if isinstance(part, tuple):
        inputs, labels = (torch.as_tensor(column).detach().cpu() for column in part)
    else:
        pairs = [part[index] for index in range(len(part))]
        inputs = torch.stack([torch.as_tensor(pair[0]) for pair in pairs])
        labels = torch.stack([torch.as_tensor(pair[1]) for pair in pairs])
    if labels.ndim != 1 or len(labels) != len(inputs) or len(labels) == 0:
        raise InputError(f"{len(inputs)} inputs need one label each, but have shape {tuple(labels.shape)}.")
    if (labels != labels.long()).any() or labels.min() < 0:
        raise InputError("Labels must be class numbers: whole, and from 0.")
    inputs = inputs.float() if inputs.is_floating_point() else inputs
    if not inputs.isfinite().all():
        raise InputError("The inputs hold NaN or infinity.")
    return Examples(inputs, labels.long())
