"""`static-cotaf`: COTAF (Sery, Shlezinger, Cohen and Eldar, 2021; arXiv:2009.12787).

Device m inverts its gain K_m, with the amplitude A_m = √α υ_m / K_m. The server receives √α Σ υ_m g̃_m plus
noise, and divides by √α, so the estimate is unbiased. In each round α is as large as the neediest device's
power allows, so the noise shrinks as the updates do. Here α comes from the devices' reports of that round.
On a random link, a device whose fade is too deep to invert is silent, and the rest stand in for it.
"""

import math

import numpy as np

from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.problem import Plan, Problem

DEEP_FADE = 0.5  # Of the neediest device's mean gain. Rayleigh fading is below that 18% of the time.


def plan_cotaf(problem: Problem) -> Plan:
    """Listen for one slot at the mast."""
    problem = problem.served_by(flies=False)
    path, radio, weights = np.tile(problem.centre, (2, 1)), problem.radio, problem.stats.weights[:, None]
    coherence = math.exp(-(math.radians(radio.phase_error_deg) ** 2) / 2)
    mean_gains, budget = problem.gains(path) / coherence, problem.lasting(1).amplitude_budget
    root_alpha = (1 if problem.knows_links(path) else DEEP_FADE) / np.abs(weights / mean_gains).max()

    def invert(gains: Matrix) -> tuple[Matrix, Vector]:
        amplitude = max(root_alpha, 1 / np.abs(weights / gains).max()) * weights / gains
        amplitude[np.abs(amplitude) > 1 + 1e-9] = 0
        amplitude = amplitude.clip(-1, 1)  # Rounding may take the neediest device past full power.
        amplitude /= math.sqrt(max(np.sum(amplitude**2) / budget, 1))
        arrived = coherence * np.abs(amplitude * gains).sum()
        return amplitude, np.array([np.abs(weights).sum() / arrived if arrived else 0])

    return Plan(path, *invert(mean_gains), flies=False, adapt=invert)
