"""Telling a model's running statistics from its weights, when all that is known of it is its arrays."""

import re
from collections.abc import Mapping

from uavfl.core.arrays import Matrix

# As PyTorch, Keras, MLX and Flax name them.
_NAMED = re.compile(r"(running|moving)_(mean|var)|batch_stats")


def running_statistics(model: Mapping[str, Matrix]) -> set[str]:
    """Return the names of batch norm's means and variances.

    Where arrays are only numbered, a layer is four vectors in a row: scale, shift, mean and variance. It is
    known by the counter that follows it in PyTorch, or by its initial values of 1, 0, 0 and 1.
    """
    names, values = list(model), list(model.values())
    found = set(filter(_NAMED.search, names))
    for first in range(len(names) - 3):
        layer, following = values[first : first + 4], values[first + 4 : first + 5]
        if names[first].isdigit() and all(own.shape == (layer[0].size,) for own in layer):
            has_counter = any(own.ndim == 0 and own.dtype.kind == "i" for own in following)
            if has_counter or all(
                (own == start).all() for own, start in zip(layer, (1, 0, 0, 1), strict=True)
            ):
                found.update(names[first + 2 : first + 4])
    return found
