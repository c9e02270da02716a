"""Which of its examples a device trains on in each step."""

import numpy as np

from uavfl.client.settings import TrainSettings
from uavfl.core.arrays import Vector


def draw_batches(share: Vector, settings: TrainSettings, rng: np.random.Generator) -> list[Vector]:
    """Return the indices of each step: drawn afresh for each, or in shuffled passes over the share."""
    size = min(settings.batch_size, len(share))
    if settings.epochs is None:
        return [share[rng.choice(len(share), size, replace=False)] for _ in range(settings.steps)]
    # A lone last example joins the batch before it, since batch norm can't train on one.
    cuts = range(size, len(share) - (size > 1), size)
    return [batch for _ in range(settings.epochs) for batch in np.split(rng.permutation(share), cuts)]
