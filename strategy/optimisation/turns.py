"""Taking turns: the shares of each slot that give the worst-served device the most bits."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from uavfl.core.arrays import Matrix
from uavfl.core.errors import RunError

LEAST_GAIN = 1.01  # In bits, for which shorter and louder turns are tried again.


def fair_shares(rates: Matrix, most_slots: float = np.inf) -> Matrix:
    """Return the τ that maximises the least Σ_n τ · rates, with Σ_m τ ≤ 1 and at most `most_slots` in all.

    Both are devices by slots. Where all slots are alike, shares go inversely with the rates.
    """
    devices, slots = rates.shape
    if (rates == rates[:, :1]).all():
        return min(1, most_slots / slots) / (rates * (1 / rates).sum(axis=0))
    # The solver's tolerances are absolute, so each device's time is counted in what it would need at best.
    best = rates.max(axis=1)
    needs = slots / (best * (1 / best).sum())
    row, column = np.indices(rates.shape).reshape(2, -1)
    variables = np.arange(rates.size)
    bits = sparse.coo_array(((rates / best[:, None]).ravel(), (row, variables)))
    time = sparse.coo_array((needs[row], (column, variables)))
    rows, limits = [[-bits, np.ones((devices, 1))], [time, None]], [np.zeros(devices), np.ones(slots)]
    if most_slots < slots:
        rows, limits = [*rows, [needs[None, row], None]], [*limits, np.array([most_slots])]
    least_bits = np.append(np.zeros(rates.size), 1)
    result = linprog(-least_bits, sparse.block_array(rows), np.concatenate(limits), method="highs-ipm")
    if not result.success:
        raise RunError(f"The devices' shares of the slots could not be solved: {result.message}")
    shares = result.x[:-1].reshape(rates.shape).clip(min=0) * needs[:, None]
    return shares / max(1, shares.sum(axis=0).max(), shares.sum() / most_slots)


def fair_amplitudes(rates_at: Callable[[float], Matrix], mean_power: float) -> Matrix:
    """Return A, the root mean square of each device's amplitude over each slot. `turns_of` undoes it.

    `rates_at` gives the rates at a share of full power. `mean_power`, at most 1, bounds that share's mean
    over the slots. Under such a bound it may pay to be silent in the poor slots, and louder in the good ones.
    """
    power, best_bits, best = mean_power, 0.0, np.empty(0)
    while True:
        rates = rates_at(power)
        shares = fair_shares(rates, rates.shape[1] * mean_power / power)
        bits = (shares * rates).sum(axis=1).min()
        if best.size and bits < best_bits * LEAST_GAIN:
            return best
        best_bits, best = bits, np.sqrt(shares * power)
        if power == 1:
            return best
        power = min(2 * power, 1)
