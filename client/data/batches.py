"""Which of its examples a device trains on in each step."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice

import numpy as np

from uavfl.client.compute import repeatable
from uavfl.client.data.examples import DataSet, Sampling
from uavfl.client.settings import TrainSettings
from uavfl.core.arrays import Vector
from uavfl.core.errors import InputError
from uavfl.core.randomness import draw_seed, stream

MOST_EMPTY_PASSES = 1000


def device_batches(
    data: DataSet, share: Vector, settings: TrainSettings, seed: int, round_number: int, device: int
) -> list[Vector]:
    """Return the indices of each of a device's steps in a round: by the user's sampler, or else by ours."""
    rng = stream(seed, "batches", round_number, device)
    part = device if data.devices else 0
    if (sampling := data.samplings[part]) is None:
        return draw_batches(share, settings, rng, data.drops_last[part])
    earlier = max(round_number - 1, 0) * (settings.epochs or settings.steps)
    with repeatable(draw_seed(rng)):
        cut = partial(_cut, size=settings.batch_size, drops_last=data.drops_last[part])
        passes = _sampled_passes(data, sampling, share, cut, earlier)
        if settings.epochs:
            return [*chain(*islice(passes, settings.epochs))]
        # A round goes on where the last one ended, or a sampler with a fixed order would never reach its end.
        first = next(passes)
        return [*islice(chain(first[earlier % len(first) :], chain.from_iterable(passes)), settings.steps)]


def draw_batches(
    share: Vector, settings: TrainSettings, rng: np.random.Generator, drops_last: bool = False
) -> list[Vector]:
    """Return the indices of each step: drawn afresh for each, or in shuffled passes over the share."""
    size = min(settings.batch_size, len(share))
    if settings.epochs is None:
        return [share[rng.choice(len(share), size, replace=False)] for _ in range(settings.steps)]
    return [batch for _ in range(settings.epochs) for batch in _cut(rng.permutation(share), size, drops_last)]


def _cut(order: Vector, size: int, drops_last: bool) -> list[Vector]:
    """A lone last example joins the batch before it, since batch norm can't train on one."""
    if drops_last and len(order) > size:
        order = order[: len(order) // size * size]
    return np.split(order, range(size, len(order) - (size > 1), size))


def _sampled_passes(
    data: DataSet, sampling: Sampling, share: Vector, cut: Callable[[Vector], list[Vector]], epoch: int
) -> Iterator[list[Vector]]:
    """Yield the batches of pass after pass, without the rows that the device does not hold."""
    sampler, numbers = sampling.sampler, share if data.numbers is None else data.numbers[share]
    own, empty = dict(zip((numbers - sampling.first).tolist(), share.tolist(), strict=True)), 0
    for drawn in sampler.passes(epoch, None if data.devices else list(own)):
        batches = [np.array(rows) for batch in drawn if (rows := [own[row] for row in batch if row in own])]
        if batches:
            yield batches if sampler.gives_batches else cut(batches[0])
        elif (empty := empty + 1) > MOST_EMPTY_PASSES:
            raise InputError("The sampler draws none of the examples that the device holds.")
