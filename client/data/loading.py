"""From the setting `data.name` to a data set in memory."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import torch
from platformdirs import user_cache_path

from uavfl.client.compute import repeatable
from uavfl.client.data.examples import DataSet
from uavfl.client.data.published import load_published
from uavfl.client.data.rows import examples_of
from uavfl.client.settings import DataSettings
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects, Same, as_input_error, is_reference, resolve


def load_data(settings: DataSettings, objects: Objects) -> DataSet:
    """Return the data set, reading it only the first time."""
    whole = _whole(settings, objects)
    return _held_out(whole, settings.validation_share) if settings.validation_share else whole


def _whole(settings: DataSettings, objects: Objects) -> DataSet:
    if not is_reference(settings.name):
        return _published(settings.name, Path(settings.dir or user_cache_path("uavfl")))
    source = resolve("data.name", settings.name, objects)
    if not callable(source):
        raise InputError(f"data.name = {settings.name!r} must be a function that returns (train, test).")
    with as_input_error(f"data.name: loading {settings.name!r}"):
        return _from_function(Same(source))


def forget_data() -> None:
    """Drop what was read, since its files may change before the next run."""
    _published.cache_clear()
    _from_function.cache_clear()
    _held_out.cache_clear()


_published = lru_cache(maxsize=1)(load_published)
_held_out = lru_cache(maxsize=1)(DataSet.held_out)


@lru_cache(maxsize=1)
def _from_function(source: Same) -> DataSet:
    # Every process must come to the same examples, even if they are generated or augmented at random.
    with repeatable(0):
        parts = source.thing()
        if isinstance(parts, Mapping) and {"train", "test"} <= parts.keys():
            parts = parts["train"], parts["test"]
        if not isinstance(parts, tuple | list) or len(parts) != 2:
            raise InputError("It must return (train, test), each a Dataset or a pair (inputs, labels).")
        train, test = map(examples_of, parts)
    if len({(part.inputs.dtype == torch.uint8, part.pixel_stats) for part in (train, test)}) > 1:
        raise InputError("The training and the test inputs are of different kinds. Transform both alike.")
    return DataSet(train, test)
