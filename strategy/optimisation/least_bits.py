"""The bits of the worst-served device as a function of the path, smooth enough to descend on."""

import numpy as np

from uavfl.channel.digital import mean_rate
from uavfl.channel.link import ground_squared
from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.optimisation.objective import Objective, Terms
from uavfl.strategy.optimisation.turns import fair_amplitudes
from uavfl.strategy.problem import Plan, Problem

SHARPNESS = 16  # A slot is shared in proportion to this power of price × rate. The programme's is infinite.
PRICING_PASSES = 40
TABLE_SIZE, TABLE_STEP = 1024, 0.03  # In the logarithm of the squared range.
TINY = 1e-200


def turn_power(problem: Problem) -> float:
    """Return the share of full power at which devices can fill every slot within the power budget."""
    return min(1, problem.amplitude_budget / problem.flight.slots)


def plan_turns(problem: Problem, path: Matrix) -> Plan:
    """Return the best turns along one round's path. Slots are not combined, so ζ is zero."""
    link, ground_sq = problem.link_along(path), ground_squared(problem.positions, path)
    amplitude = fair_amplitudes(lambda power: mean_rate(link, ground_sq, power), turn_power(problem))
    return Plan(path, amplitude, np.zeros(len(path) - 1), is_digital=True)


class LeastBitsObjective(Objective):
    """J is 1 / the least bits, on average over a flight's rounds. With few bits, so goes the variance."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        ground_sq = problem.flight.altitude_m**2 * np.expm1(TABLE_STEP * np.arange(TABLE_SIZE))
        # One row serves all devices, unless they have heights or powers of their own.
        self._log_rates = np.atleast_2d(np.log(mean_rate(problem.link, ground_sq, turn_power(problem))))
        self._log_slopes = np.diff(self._log_rates) / TABLE_STEP

    @property
    def detail_m(self) -> float:
        return self.problem.flight.altitude_m

    def batch_errors(self, tracks: Matrix) -> Vector:
        return self.descent_terms(tracks, 1).errors

    def descent_terms(self, tracks: Matrix, blur: float) -> Terms:
        """In place of ζ stands what each slot is worth, by which spare time is shared out."""
        log_rates, log_slopes = self._look_up(self.ground_sq(tracks[:, 1:]))
        rounds = np.stack(np.split(log_rates, self.problem.flight.updates, axis=2))
        worth = _priced_bits(rounds)
        least_bits = worth.sum(axis=(2, 3), keepdims=True)
        errors = (1 / least_bits).mean(axis=0).ravel()
        relief = np.concatenate(worth / least_bits**2, axis=2) / len(rounds)
        halves = np.full(tracks[:, 1:].shape, 0.5)
        terms = self.terms(tracks, errors, relief * log_slopes, np.ones(relief.shape[:2]), halves)
        return terms._replace(zeta=relief.sum(axis=1))

    def plan(self, path: Matrix) -> Plan:
        slots = self.problem.flight.segment.slots
        parts = [path[first : first + slots + 1] for first in range(0, len(path) - 1, slots)]
        amplitude = np.hstack([plan_turns(self.problem, part).amplitude for part in parts])
        return Plan(path, amplitude, np.zeros(len(path) - 1), is_digital=True)

    def _look_up(self, ground_sq: Matrix) -> tuple[Matrix, Matrix]:
        """Return the logarithm of the mean rate, and its derivative in s."""
        altitude_sq = self.problem.flight.altitude_m**2
        place = np.log1p(ground_sq / altitude_sq) / TABLE_STEP
        index = place.astype(int).clip(max=TABLE_SIZE - 2)
        rows = np.arange(len(self._log_rates))[:, None]
        slopes = self._log_slopes[rows, index]
        return self._log_rates[rows, index] + slopes * TABLE_STEP * (place - index), slopes / (
            altitude_sq + ground_sq
        )


def _priced_bits(log_rates: Matrix) -> Matrix:
    """Return price × share × rate, for the last two axes' devices and slots. Its sum is the least bits.

    The prices are the programme's duals, and sum to 1. As in Sinkhorn's scaling, a device's bid for the slots
    rises while it has fewer bits than the others.
    """
    rates, log_best = np.exp(log_rates), log_rates.max(axis=-1, keepdims=True)
    appeal = np.exp(SHARPNESS * (log_rates - log_best)) + TINY
    yields, bids = appeal * rates, np.ones_like(log_best)
    for _ in range(PRICING_PASSES):
        bids = 1 / (yields @ (1 / (appeal.mT @ bids)))
        bids /= bids.max(axis=-2, keepdims=True)
    prices = bids ** (1 / SHARPNESS) / np.exp(log_best)
    return prices / prices.sum(axis=-2, keepdims=True) * bids * yields / (bids.mT @ appeal)
