"""The error of a flight, planned or replayed, with no training."""

from typing import NamedTuple

import numpy as np

from uavfl.channel.aggregation import UpdateStats, expected_error
from uavfl.channel.site import Site
from uavfl.core.arrays import ratio_to_db
from uavfl.core.threads import one_thread
from uavfl.server.config.settings import Settings
from uavfl.strategy.optimisation.serving import planned_bits
from uavfl.strategy.pilot import Leg
from uavfl.strategy.planners import DIGITAL
from uavfl.strategy.uplinks.analogue import fly
from uavfl.strategy.uplinks.digital import carried_bits, gaussian_error_terms

DRAWN_GAINS = 500_000


class Scorer(NamedTuple):
    """Scores the rounds of one flight against the true statistics. Each error is the mean over the rounds."""

    settings: Settings
    site: Site
    truth: UpdateStats

    @property
    def is_digital(self) -> bool:
        return self.settings.strategy in DIGITAL

    def expected_db(self, legs: list[Leg]) -> tuple[float, float, float]:
        """Return the error that the plans expect, and its bias and its noise."""
        bias, noise = np.mean([self._error_terms(leg) for leg in legs], axis=0)
        return self._db(bias + noise, legs), self._db(bias, legs), self._db(noise, legs)

    def flown_db(self, legs: list[Leg]) -> float:
        """Return the mean error over flights with their links drawn, as in a run."""
        if not self.settings.radio.is_random:
            return self.expected_db(legs)[0]
        flights = min(max(DRAWN_GAINS // (len(legs) * legs[0].plan.amplitude.size), 3), 400)
        with one_thread():
            errors = [self._drawn_error(number, leg) for number, leg in enumerate(legs * flights, start=1)]
        return self._db(float(np.mean(errors)), legs)

    def _error_terms(self, leg: Leg) -> tuple[float, float]:
        if self.is_digital:
            return gaussian_error_terms(planned_bits(leg.problem, leg.plan), leg.plan, self.truth)
        return leg.problem.error_terms(leg.plan, self._wanted(leg), leg.problem.radio.noise_power_w)

    def _drawn_error(self, number: int, leg: Leg) -> float:
        flight = (leg.problem, leg.plan, self.site, np.arange(len(self.site.ids)), self.settings.seed, number)
        if self.is_digital:
            return sum(gaussian_error_terms(carried_bits(*flight), leg.plan, self.truth))
        gains, flown = fly(*flight)
        return expected_error(gains, flown.zeta, self._wanted(leg), leg.problem.radio.noise_power_w)

    def _wanted(self, leg: Leg) -> UpdateStats:
        """Return the sum that a round aims for: the whole, unless the flight is streamed."""
        return UpdateStats(leg.problem.stats.weights, self.truth.rho)

    def _db(self, error: float, legs: list[Leg]) -> float:
        return ratio_to_db(error / float(np.mean([self._wanted(leg).power for leg in legs])))
