"""From the setting `data.name` to a data set."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from platformdirs import user_cache_path
from torch import Tensor

from uavfl.client.compute import repeatable
from uavfl.client.data.examples import DataSet, Examples, LazyExamples, Source, are_shares
from uavfl.client.data.former import former_part, former_piece
from uavfl.client.data.inputs import Pictures, are_several, main_key
from uavfl.client.data.parts import parts_of
from uavfl.client.data.published import load_published
from uavfl.client.data.reading import Reader
from uavfl.client.nested import tensors_in
from uavfl.client.settings import DataSettings
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects, Same, as_input_error, is_reference, resolve


def load_data(settings: DataSettings, objects: Objects, loss: str | None = None) -> DataSet:
    """Return the data set, loading it only the first time. Labels for a user's `loss` stay as they are."""
    whole = _whole(settings, objects, any_labels=loss is not None)
    return _held_out(whole, settings.validation_share) if settings.validation_share else whole


def has_fingerprint(fingerprint: str, settings: DataSettings, objects: Objects, loss: str | None) -> bool:
    """Return whether these are the data that a stored run began with, in this release or an earlier one."""
    if fingerprint == load_data(settings, objects, loss).fingerprint:
        return True
    with suppress(Exception):  # Then no earlier release could read them.
        source, prepare = (
            resolve("data.name", settings.name, objects),
            partial(former_part, read=settings.read),
        )
        data = _read(source, settings.read, loss is not None, prepare)
        data = data.held_out(settings.validation_share) if settings.validation_share else data
        return fingerprint == data.hashed(former_piece)
    return False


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
    return _read(source.thing, how, any_labels, lambda part: part)


def _read(source: Callable[[], Any], how: str, any_labels: bool, prepare: Callable[[Any], Any]) -> DataSet:
    warnings = []
    # Every process must come to the same examples, even if they are generated or augmented at random.
    with repeatable(0):
        given = source()
        if isinstance(given, Mapping) and {"train", "test"} <= given.keys():
            if others := [repr(key) for key in given if key not in ("train", "test")]:
                warnings.append(
                    f"Of the data, only 'train' and 'test' are used, and not {', '.join(others)}."
                )
            given = given["train"], given["test"]
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise InputError("It must return (train, test), each a Dataset or a pair (inputs, labels).")
        read_test = cache(lambda: Reader(how, any_labels, "test").read([prepare(given[1])]))
        parts = parts_of(given[0], lambda: read_test().pieces[0].inputs)
        reader = Reader(how, any_labels, "device" if parts else "train")
        train, test = reader.read([*map(prepare, parts or [given[0]])]), read_test()
    pieces, is_mixed = [*train.pieces, *test.pieces], _is_mixed(train, test)
    _check_inputs_alike(pieces)
    shapes = {
        own.labels.ndim: tuple(own.labels.shape[1:]) for own in pieces if isinstance(own.labels, Tensor)
    }
    if len(shapes) > 1 and not is_mixed:
        both = " and ".join(map(str, shapes.values()))
        raise InputError(f"A training and a test label have the shapes {both}. Give both alike.")
    if not all(labels.isfinite().all() for labels in tensors_in([piece.labels for piece in pieces])):
        warnings.append(
            "Some labels are NaN or infinite. Unless train.loss masks them, training will diverge."
        )
    return DataSet(
        train,
        test,
        owners=np.repeat(np.arange(len(parts)), reader.sizes) if parts else None,
        devices=len(parts or ()),
        warnings=tuple(dict.fromkeys(reader.warnings + warnings)),
        samplings=tuple(reader.samplings),
        drops_last=tuple(reader.drops_last),
        is_mixed=is_mixed,
    )


def _is_mixed(train: Source, test: Source) -> bool:
    """Return whether a `collate_fn` makes shares of the classes that the test set has, as MixUp does."""
    labels = test.pieces[0].labels
    has_classes = isinstance(labels, Tensor) and labels.ndim == 1 and labels.dtype == torch.long
    is_collated = isinstance(train, LazyExamples) and train.collation is not None
    return has_classes and is_collated and any(are_shares(piece.labels) for piece in train.pieces)


def _check_inputs_alike(pieces: list[Examples]) -> None:
    """Refuse an input that is bytes in one place and floats in another, as a model would take both."""
    kinds: dict[Any, set[tuple[bool, bool]]] = {}
    for inputs in (piece.inputs for piece in pieces):
        if isinstance(inputs, dict):
            named = inputs | {0: inputs.get(main_key(inputs))}
        else:
            named = dict(enumerate(inputs if are_several(inputs) else [inputs]))
        for key, own in named.items():
            if isinstance(own, Tensor | Pictures):
                is_bytes = isinstance(own, Tensor) and own.dtype == torch.uint8
                kinds.setdefault(key, set()).add((is_bytes, isinstance(own, Pictures)))
    if any(len(kind) > 1 for kind in kinds.values()):
        raise InputError("The training and the test inputs are of different kinds. Transform both alike.")
