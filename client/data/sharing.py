"""Which examples each device holds: as they came, by a split of ours, or by a partitioner of Flower's."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from uavfl.client.data.examples import DataSet
from uavfl.client.data.parts import is_partitioner
from uavfl.client.data.splits import by_owner, split, training_subset
from uavfl.client.settings import DataSettings
from uavfl.core.arrays import Vector
from uavfl.core.errors import InputError
from uavfl.core.extras import import_extra
from uavfl.core.plugins import Objects, as_input_error, is_reference, resolve
from uavfl.core.randomness import draw_seed, global_seed, stream


def shares_of(
    data: DataSet, villages: Sequence[int], settings: DataSettings, seed: int, objects: Objects
) -> list[Vector]:
    """Return the indices of each device's training examples, if any. `villages` holds each one's village."""
    if data.owners is not None:
        if data.devices != len(villages):
            raise InputError(
                f"{settings.name} comes split among {data.devices:,} devices, "
                f"but there are {len(villages):,}. Set devices.count."
            )
        shares = _as_given(data.owners, len(villages), settings, seed)
    elif is_reference(settings.split):
        partitioner = resolve("data.split", settings.split, objects)
        rows = stream(seed, "split").permutation(training_subset(len(data.train), settings, seed))
        with as_input_error(f"data.split: partitioning by {settings.split!r}"):
            shares = _partitioned(partitioner, data, rows, len(villages), seed)
    elif settings.split == "iid":  # It looks at no label, so none need be read.
        shares = split(np.zeros(len(data.train), bool), villages, settings, seed)
    elif data.has_classes:
        shares = split(data.train.labels.numpy(), villages, settings, seed)
    else:
        raise InputError(
            f"data.split = {settings.split} needs one class number for each example. Take iid, or let "
            "data.name return a list with each device's examples."
        )
    if not any(map(len, shares)):
        raise InputError(f"data.split = {settings.split} gives no device any example.")
    return shares


def _as_given(owners: Vector, devices: int, settings: DataSettings, seed: int) -> list[Vector]:
    if settings.split != "iid":
        raise InputError(f"{settings.name} comes split by device, so leave data.split out.")
    rows = training_subset(len(owners), settings, seed)
    if len(emptied := np.setdiff1d(owners, owners[rows])):
        raise InputError(
            f"Under data.train-examples, {len(emptied):,} of {devices:,} devices would have no example, as "
            f"device {emptied[0]} would."
        )
    return [rows[share] for share in by_owner(owners[rows], devices)]


def _partitioned(source: Any, data: DataSet, rows: Vector, devices: int, seed: int) -> list[Vector]:
    """The partitioner sees each row's label, in shuffled order, as some only cut what they are given."""
    datasets = import_extra("datasets", "data.split")
    columns = {"row": rows}
    if data.is_mixed or getattr(data.train.pieces[0].labels, "ndim", None) == 1:
        columns["label"] = data.train.labels.numpy()[rows]
    with global_seed(draw_seed(stream(seed, "partitioner"))):
        partitioner = copy.deepcopy(source) if is_partitioner(source) else source(devices)
        partitioner.dataset = datasets.Dataset.from_dict(columns)
        if partitioner.num_partitions != devices:
            raise InputError(
                f"It makes {partitioner.num_partitions:,} partitions, but devices.count is {devices:,}."
            )
        return [np.array(partitioner.load_partition(device)[:]["row"], int) for device in range(devices)]
