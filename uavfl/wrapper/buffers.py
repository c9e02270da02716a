"""Telling a model's running statistics from its weights, when all that is known of it is its arrays."""

import re
from collections.abc import Mapping

from uavfl.core.arrays import Matrix

# As PyTorch, Keras, MLX and Flax name them.
_NAMED = re.compile(r"(running|moving)_(mean|var)|batch_stats")


def running_statistics(model: Mapping[str, Matrix]) -> set[str]:
    """Return the names of batch norm's means and variances.

    Where arrays are only numbered, they are the two vectors before PyTorch's counter, or the last two of
    four that hold a new layer's scale, shift, mean and variance.
    """
    names, values = list(model), list(model.values())
    found = set(filter(_NAMED.search, names))
    for end in range(2, len(names) + 1):
        mean, variance = values[end - 2 : end]
        if names[end - 1].isdigit() and mean.shape == variance.shape == (mean.size,):
            has_counter = end < len(names) and values[end].ndim == 0 and values[end].dtype.kind == "i"
            if (has_counter and (variance > 0).all()) or _is_new_layer(values[:end][-4:]):
                found.update(names[end - 2 : end])
    return found


def _is_new_layer(arrays: list[Matrix]) -> bool:
    return len(arrays) == 4 and all(
        (own == start).all() for own, start in zip(arrays, (1, 0, 0, 1), strict=True)
    )
