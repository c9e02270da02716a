"""From the setting `data.name` to a data set."""

from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
import torch
from platformdirs import user_cache_path

from uavfl.client.compute import repeatable
from uavfl.client.data.examples import DataSet
from uavfl.client.data.parts import parts_of
from uavfl.client.data.published import load_published
from uavfl.client.data.reading import Reader
from uavfl.client.settings import DataSettings
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects, Same, as_input_error, is_reference, resolve

FROZEN_WARNING = (
    "The training set draws random numbers as it is read, but it is read only once. To have its transforms "
    "drawn afresh for every batch, set data.read=lazy; data.read=eager silences this."
)


def load_data(settings: DataSettings, objects: Objects, loss: str | None = None) -> DataSet:
    """Return the data set, loading it only the first time. Labels for a user's `loss` stay as they are."""
    whole = _whole(settings, objects, any_labels=loss is not None)
    return _held_out(whole, settings.validation_share) if settings.validation_share else whole


def _whole(settings: DataSettings, objects: Objects, *, any_labels: bool) -> DataSet:
    if not is_reference(settings.name):
        return _published(settings.name, Path(settings.dir or user_cache_path("uavfl")))
    source = resolve("data.name", settings.name, objects)
    if not callable(source):
        raise InputError(f"data.name = {settings.name!r} must be a function that returns (train, test).")
    with as_input_error(f"data.name: loading {settings.name!r}"):
        return _from_function(Same(source), settings.read, any_labels)


def forget_data() -> None:
    """Drop what was read, since its files may change before the next run."""
    _published.cache_clear()
    _from_function.cache_clear()
    _held_out.cache_clear()


_published = lru_cache(maxsize=1)(load_published)
_held_out = lru_cache(maxsize=1)(DataSet.held_out)


@lru_cache(maxsize=1)
def _from_function(source: Same, how: str, any_labels: bool) -> DataSet:
    # Every process must come to the same examples, even if they are generated or augmented at random.
    with repeatable(0):
        given = source.thing()
        if isinstance(given, Mapping) and {"train", "test"} <= given.keys():
            given = given["train"], given["test"]
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise InputError("It must return (train, test), each a Dataset or a pair (inputs, labels).")
        reader = Reader(how, any_labels)
        read_test = cache(lambda: Reader(how, any_labels).read([given[1]])[0])
        parts = parts_of(given[0], lambda: read_test().sample.inputs.ndim)
        (train, sizes), test = reader.read(parts or [given[0]]), read_test()
    if (
        len({(part.sample.inputs.dtype == torch.uint8, part.sample.pixel_stats) for part in (train, test)})
        > 1
    ):
        raise InputError("The training and the test inputs are of different kinds. Transform both alike.")
    if train.sample.labels.ndim != test.sample.labels.ndim:
        shapes = " and ".join(str(tuple(part.sample.labels.shape[1:])) for part in (train, test))
        raise InputError(f"A training and a test label have the shapes {shapes}. Give both alike.")
    warnings = [FROZEN_WARNING] * reader.froze_transforms
    if not all(part.sample.labels.isfinite().all() for part in (train, test)):
        warnings.append(
            "Some labels are NaN or infinite. Unless train.loss masks them, training will diverge."
        )
    owners = np.repeat(np.arange(len(sizes)), sizes) if parts else None
    return DataSet(train, test, owners, len(parts or ()), tuple(warnings))
