"""Sharing the training examples out among devices. Each split is one pass: none retries."""

from collections.abc import Sequence

import numpy as np

from uavfl.client.settings import DataSettings
from uavfl.core.arrays import Vector
from uavfl.core.errors import InputError
from uavfl.core.randomness import stream


def split(labels: Vector, villages: Sequence[int], settings: DataSettings, seed: int) -> list[Vector]:
    """Return the indices of each device's examples. `villages` holds each device's village."""
    subset = training_subset(len(labels), settings, seed)
    return [subset[share] for share in _shares(labels[subset], villages, settings, seed)]


def training_subset(examples: int, settings: DataSettings, seed: int) -> Vector:
    """Return the indices of the examples that any device may get."""
    if (count := settings.train_examples) is None:
        return np.arange(examples)
    if count > examples:
        rest = " beside those held out for validation" if settings.validation_share else ""
        raise InputError(
            f"data.train-examples is {count:,}, but {settings.name} has only {examples:,}{rest}."
        )
    return np.sort(stream(seed, "subset").choice(examples, count, replace=False))


def by_owner(owners: Vector, devices: int) -> list[Vector]:
    """Return the indices of each device's examples, given each example's device."""
    return np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners, minlength=devices))[:-1])


def _shares(labels: Vector, villages: Sequence[int], settings: DataSettings, seed: int) -> list[Vector]:
    rng, devices = stream(seed, "split"), len(villages)
    if devices > len(labels):
        raise InputError(f"devices.count is {devices:,}, but there are only {len(labels):,} examples.")
    if settings.split == "classes":
        return _by_classes(labels, devices, settings.classes_per_device, rng)
    if settings.split == "dirichlet":
        return _by_dirichlet(labels, devices, settings.dirichlet_alpha, rng)
    if settings.split == "villages":
        return _by_villages(labels, np.asarray(villages), rng)
    return np.array_split(rng.permutation(len(labels)), devices)


def _by_classes(labels: Vector, devices: int, count: int, rng: np.random.Generator) -> list[Vector]:
    """The paper's split: each device draws its classes and examples by itself, so devices may overlap."""
    pools = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    if count > len(pools):
        raise InputError(f"data.classes-per-device is {count}, but the data has {len(pools)} classes.")
    each = len(labels) // (count * devices)
    if each == 0:
        raise InputError(
            f"data.split = classes needs {count * devices:,} examples for {devices:,} devices "
            f"of {count} classes, but there are {len(labels):,}."
        )

    def draw() -> Vector:
        chosen = (pools[index] for index in rng.choice(len(pools), count, replace=False))
        return np.concatenate([rng.choice(pool, min(each, len(pool)), replace=False) for pool in chosen])

    return [draw() for _ in range(devices)]


def _by_dirichlet(labels: Vector, devices: int, alpha: float, rng: np.random.Generator) -> list[Vector]:
    """Each device is dealt one example, so that none is empty; each class's rest goes by Dirichlet shares."""
    dealt, rest = np.split(rng.permutation(len(labels)), [devices])
    owners = np.empty(len(labels), int)
    owners[dealt] = np.arange(devices)
    for label in np.unique(labels):
        pool = rest[labels[rest] == label]
        owners[pool] = rng.choice(devices, len(pool), p=rng.dirichlet(np.full(devices, alpha)))
    return by_owner(owners, devices)


def _by_villages(labels: Vector, villages: Vector, rng: np.random.Generator) -> list[Vector]:
    classes, names = rng.permutation(np.unique(labels)), np.unique(villages)
    if len(names) > len(classes):
        raise InputError(
            f"data.split = villages gives each village its own classes, but there are {len(names)} villages "
            f"and {len(classes)} classes. Lower devices.villages."
        )
    shares: dict[int, Vector] = {}
    for name, own in zip(names, np.array_split(classes, len(names)), strict=True):
        members, pool = np.flatnonzero(villages == name), np.flatnonzero(np.isin(labels, own))
        if len(members) > len(pool):
            raise InputError(
                f"data.split = villages leaves a village of {len(members):,} devices {len(pool):,} examples."
            )
        shares.update(zip(members.tolist(), np.array_split(rng.permutation(pool), len(members)), strict=True))
    return [shares[device] for device in range(len(villages))]
