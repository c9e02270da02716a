"""What the arrays suggest is amiss, though they can't prove it."""

from collections.abc import Iterator, Mapping

import numpy as np
from flwr.app import Array

from uavfl.wrapper.updates import Updates


def doubts(number: int, updates: Updates, estimate: Mapping[str, Array]) -> Iterator[str]:
    """Yield warnings about one round."""
    for name, before in updates.before.items():
        is_negative = before.ndim == 1 and (estimate[name].numpy() < 0).any()
        if is_negative and (before > 0).all() and all((own > 0).all() for own in updates.trained(name)):
            yield (
                f"The channel's error made part of the array {name!r} negative, which no device's is. "
                "If it is a variance, put running_var in its name, and it will be kept off the air."
            )
    # In the first round, training may rightly undo most of a random model.
    if number > 1 and _is_nearer_to_zero(updates):
        yield (
            "A reply is nearer to zero than to the model that was sent. If replies hold gradients or "
            "changes, the channel's figures are wrong: they must hold the trained model."
        )


def _is_nearer_to_zero(updates: Updates) -> bool:
    to_zero = to_model = 0.0
    for name, before in updates.before.items():
        if np.isfinite(before).all():
            trained = next(updates.trained(name)).astype(float)
            to_zero += np.square(trained).sum()
            to_model += np.square(trained - before).sum()
    return to_zero < to_model
