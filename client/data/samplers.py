"""The sampler of a user's DataLoader: which rows it can draw, and drawing them under the run's seed."""

import copy
import random
from collections.abc import Iterator, Sequence
from itertools import chain, count, islice
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import (
    BatchSampler,
    DataLoader,
    DistributedSampler,
    RandomSampler,
    Sampler,
    SequentialSampler,
    SubsetRandomSampler,
    WeightedRandomSampler,
)

from uavfl.client.compute import repeatable
from uavfl.core.errors import InputError

# A sampler is taken to have shown all its rows once this many draws for each have brought no new one.
PATIENCE = 10


def sampler_of(loader: DataLoader[Any]) -> tuple[Any, bool]:
    """Return what chooses a loader's rows, and whether it gives whole batches."""
    sampler: Any = loader.sampler if loader.batch_sampler is None else loader.batch_sampler
    if type(sampler) is BatchSampler:
        return sampler.sampler, False
    return sampler, loader.batch_sampler is not None or isinstance(sampler, BatchSampler)


def only_shuffles(sampler: Any) -> bool:
    """Return whether every pass has the same rows, in an order that means nothing."""
    if type(sampler) is RandomSampler:
        return not sampler.replacement and sampler.num_samples == len(sampler.data_source)
    return is_listed(sampler) or type(sampler) in (SequentialSampler, SubsetRandomSampler, DistributedSampler)


def is_listed(sampler: Any) -> bool:
    """Return whether a sampler is only a list of indices."""
    return isinstance(sampler, Sequence | np.ndarray | Tensor)


def plain(index: Any) -> Any:
    """Return an index as a value that can be a key."""
    return index.item() if isinstance(index, Tensor | np.generic) else index


class OwnSampler:
    """A sampler that does more than shuffle. `indices` are those of the dataset that it can draw."""

    def __init__(self, sampler: Any, gives_batches: bool) -> None:
        self._sampler, self.gives_batches = sampler, gives_batches
        self._check_follows_seed()
        with repeatable(0):
            self.indices = sorted(self._reach())
        self._places = {index: place for place, index in enumerate(self.indices)}

    @property
    def can_be_shared(self) -> bool:
        """Whether it can serve any share of its rows, since it draws each row by its own weight."""
        return type(self._sampler) is WeightedRandomSampler and self._sampler.replacement

    def passes(self, epoch: int, share: list[int] | None = None) -> Iterator[list[list[int]]]:
        """Yield pass after pass from the global generators, as lists of places in `indices`.

        A list is a batch if it `gives_batches`, and else the whole pass. With a `share` of the places, a
        sampler that `can_be_shared` draws only those.
        """
        if share is not None:
            weights = self._sampler.weights[[self.indices[place] for place in share]]
            draws = max(1, round(len(self._sampler) * len(share) / len(self.indices)))
            while True:
                yield [[share[k] for k in WeightedRandomSampler(weights, draws)]]
        for batches in self._passes(epoch):
            yield [[self._places[index] for index in batch if index in self._places] for batch in batches]

    def _passes(self, epoch: int) -> Iterator[list[list[Any]]]:
        sampler = _fresh(self._sampler)
        for number in count(epoch):
            for layer in (sampler, getattr(sampler, "sampler", None)):
                if set_epoch := getattr(layer, "set_epoch", None):
                    set_epoch(number)
            yield [list(map(plain, batch)) for batch in (sampler if self.gives_batches else [sampler])]

    def _reach(self) -> set[Any]:
        if type(self._sampler) is WeightedRandomSampler:
            return set(self._sampler.weights.nonzero()[:, 0].tolist())
        if type(self._sampler) is RandomSampler:
            return set(range(len(self._sampler.data_source)))
        seen, idle, passes = set[Any](), 0, self._passes(0)
        while idle <= PATIENCE * len(seen):
            drawn = [*chain(*next(passes))]
            idle = idle + max(len(drawn), 1) if seen.issuperset(drawn) else 0
            seen.update(drawn)
        return seen

    def _check_follows_seed(self) -> None:
        def drawn(seed: int) -> list[list[list[Any]]]:
            with repeatable(seed):
                return list(islice(self._passes(seed), 4))

        first = drawn(0)
        varies = any(one != first[0] for one in first)
        if first != drawn(0) or (varies and all(first == drawn(seed) for seed in range(1, 6))):
            raise InputError(
                f"The sampler {type(self._sampler).__name__} keeps a state that the run's seed can't set, so "
                "no run could be repeated. Let it draw on the global generators of torch, NumPy or random."
            )


def _reseeded(thing: Any) -> Any:
    """Return a sampler's attribute afresh: a generator seeded from torch's, or a list that it may shuffle."""
    for kind, make in _GENERATORS.items():
        if isinstance(thing, kind):
            return make(int(torch.randint(2**32, ())))
    if isinstance(thing, list):
        return thing.copy() if thing and isinstance(thing[0], int) else [*map(_reseeded, thing)]
    if isinstance(thing, np.ndarray) and thing.ndim == 1:
        return thing.copy()
    if isinstance(thing, dict):
        own = copy.copy(thing)
        own.update({key: _reseeded(value) for key, value in thing.items()})
        return own
    return _fresh(thing) if isinstance(thing, Sampler) else thing


def _fresh(sampler: Any) -> Any:
    if not hasattr(sampler, "__dict__"):
        return sampler
    own = copy.copy(sampler)
    vars(own).update({name: _reseeded(value) for name, value in vars(sampler).items() if name not in _DATA})
    return own


_DATA = ("data_source", "dataset")
_GENERATORS: dict[type, Any] = {
    torch.Generator: lambda seed: torch.Generator().manual_seed(seed),
    np.random.Generator: np.random.default_rng,
    np.random.RandomState: np.random.RandomState,
    random.Random: random.Random,
}
