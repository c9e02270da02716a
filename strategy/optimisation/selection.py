"""Which devices send in each slot, where each sends at full power or not at all."""

import numpy as np

from uavfl.channel.aggregation import UpdateStats
from uavfl.core.arrays import Matrix

ROUNDING = 1e-12


def select(selected: Matrix, weights: Matrix, stats: UpdateStats, segments: int) -> Matrix:
    """Switch devices on and off, the best switch first, until none lowers its segment's error.

    `selected` holds 0 and 1, and `weights` the K[m,n] ζ[n] that a device delivers if it is on. Both are
    devices by slots.
    """
    devices, rho = len(selected), stats.correlation
    on, weights = (np.array(np.hsplit(part, segments)) for part in (selected, weights))
    pull = (stats.weights - np.vecdot(on, weights)) @ rho
    own_cost, every = weights**2 * rho.diagonal()[:, None], np.arange(segments)
    switch = weights * (1 - 2 * on)
    while True:
        saving = (2 * switch * pull[..., None] - own_cost).reshape(segments, -1)
        best = saving.argmax(axis=1)
        worth = saving[every, best] > ROUNDING * stats.power
        if not worth.any():
            return np.hstack(list(on))
        where = (every[worth], *np.unravel_index(best[worth], (devices, on.shape[2])))
        pull[worth] -= switch[where][:, None] * rho[where[1]]
        on[where], switch[where] = 1 - on[where], -switch[where]
