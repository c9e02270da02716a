"""What the arrays suggest is amiss, though they can't prove it."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from flwr.app import Array

from uavfl.core.arrays import Vector
from uavfl.wrapper.updates import Updates


class Doubts:
    """Looks at each round's replies, and at the estimate of their mean."""

    def __init__(self) -> None:
        # How far the channel may have moved the model. Unset until a round has undone the random start.
        self._drift: float | None = None

    def __call__(self, updates: Updates, shares: Vector, estimate: Mapping[str, Array]) -> Iterator[str]:
        """Yield warnings about one round."""
        squares = np.zeros(3)
        for name, before in updates.before.items():
            heard = estimate[name].numpy()
            is_negative = before.ndim == 1 and (heard < 0).any()
            if is_negative and (before > 0).all() and all((own > 0).all() for own in updates.trained(name)):
                yield (
                    f"The channel's error made part of the array {name!r} negative, which no device's is. "
                    "If it is a variance, put running_var in its name, and it will be kept off the air."
                )
            if np.isfinite(before).all():
                mean = sum(
                    b * own.astype(float) for b, own in zip(shares, updates.trained(name), strict=True)
                )
                squares += [np.square(mean - other).sum() for other in (0, before, heard)]
        to_zero, to_model, error = map(math.sqrt, squares)
        # An app that fits afresh in each round undoes the channel's error, which is no sign of gradients.
        if self._drift is not None and to_zero < to_model - self._drift:
            yield (
                "The replies are nearer to zero than to the model that was sent. If they hold gradients or "
                "changes, the channel's figures are wrong: they must hold the trained model."
            )
        self._drift = (self._drift or 0) + error
