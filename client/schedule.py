"""The factor by which the setting `train.lr-schedule` multiplies the learning rate in each round."""

import math
from collections.abc import Callable
from functools import partial

from uavfl.client.compute import repeatable
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects, as_input_error, is_reference, resolve


def schedule_of(name: str, rounds: int, objects: Objects) -> Callable[[int], float]:
    """Return the factor as a function of the round, which counts from 1."""
    if not is_reference(name):
        return partial(_cosine, rounds) if name == "cosine" else lambda _: 1.0
    function = resolve("train.lr-schedule", name, objects)
    if isinstance(function, type) or not callable(function):
        raise InputError(
            "train.lr-schedule must be a function of the round that returns a factor, such as "
            "`lambda round: 0.99 ** (round - 1)`. A scheduler of torch's belongs to one "
            "optimiser, so it can't be used here."
        )
    return partial(_own, function)


def check_schedule(name: str, rounds: int, objects: Objects) -> None:
    """Refuse a user's function unless it gives each round one factor, whatever it was asked before."""
    if not is_reference(name):
        return
    factor, numbers = schedule_of(name, rounds, objects), range(1, rounds + 1)
    with repeatable(0):
        forwards, backwards = [*map(factor, numbers)], [*map(factor, reversed(numbers))]
        if forwards != backwards[::-1]:
            raise InputError(
                "train.lr-schedule gave two factors for one round. It must depend on the round alone."
            )


def _cosine(rounds: int, number: int) -> float:
    """As torch's `CosineAnnealingLR` with `T_max = rounds`, stepped after each round."""
    if not 1 <= number <= rounds:
        raise InputError(
            f"train.lr-schedule = cosine spans {rounds} rounds, but this is round {number}. Set rounds."
        )
    return (1 + math.cos(math.pi * (number - 1) / rounds)) / 2


def _own(function: Callable[[int], float], number: int) -> float:
    with as_input_error(f"train.lr-schedule: calling it for round {number}"):
        factor = float(function(number))
    if not 0 <= factor < math.inf:
        raise InputError(
            f"train.lr-schedule must give a finite factor of 0 or more, not {factor:g} in round {number}."
        )
    return factor
