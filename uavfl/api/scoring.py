"""The error of a flight, planned or replayed, with no training."""

from itertools import cycle
from typing import NamedTuple

import numpy as np

from uavfl.channel.aggregation import UpdateStats, expected_error
from uavfl.channel.digital import carried_bits
from uavfl.channel.link import Link
from uavfl.channel.occurring import draw_channel
from uavfl.channel.site import Site
from uavfl.core.arrays import Vector, ratio_to_db
from uavfl.core.threads import one_thread
from uavfl.server.config.settings import Settings
from uavfl.strategy.in_flight import as_flown
from uavfl.strategy.navigator import Leg
from uavfl.strategy.optimisation.serving import gaussian_error_terms, planned_bits

DRAWN_GAINS = 500_000


class Scorer(NamedTuple):
    """Scores a flight against the true statistics. As in a run, an error is the mean of its rounds' dB."""

    settings: Settings
    site: Site
    truth: UpdateStats

    def expected_db(self, legs: list[Leg]) -> tuple[float, float, float]:
        """Return the error that the plans expect, and its bias and its noise."""
        bias, noise = np.transpose([self._error_terms(leg) for leg in legs])
        return self._db(bias + noise, legs), self._db(bias, legs), self._db(noise, legs)

    def flown_db(self, legs: list[Leg]) -> float:
        """Return the mean error over flights with their links drawn, as in a run."""
        if not legs[0].problem.meets_surprises:
            return self.expected_db(legs)[0]
        radio = self.settings.radio
        most = 400 if radio.antennas == 1 else 20  # Each flight has its beams to find.
        flights = min(max(DRAWN_GAINS // (len(legs) * legs[0].plan.amplitude.size * radio.antennas), 3), most)
        if not radio.is_random or all(map(_has_own_fades, legs)):
            flights = 1
        with one_thread():
            errors = [self._drawn_error(number, leg) for number, leg in enumerate(legs * flights, start=1)]
        return self._db(np.array(errors), legs)

    def _error_terms(self, leg: Leg) -> tuple[float, float]:
        if leg.plan.is_digital:
            return gaussian_error_terms(planned_bits(leg.problem, leg.plan), leg.plan, self.truth)
        problem = leg.problem.served_by(flies=leg.plan.flies)
        return problem.error_terms(leg.plan, self._wanted(leg), leg.problem.radio.noise_power_w)

    def _drawn_error(self, number: int, leg: Leg) -> float:
        problem, plan, noise_w = leg.problem, leg.plan, leg.problem.radio.noise_power_w
        link, number = Link(problem.radio, problem.flight.altitude_m), 1 if _has_own_fades(leg) else number
        channel = draw_channel(
            link, self.site, problem.ids, plan.path, self.settings.seed, number, flies=plan.flies
        )
        if plan.is_digital:
            bits = carried_bits(plan, channel.known.turn_gains(noise_w), problem.radio)
            return sum(gaussian_error_terms(bits, plan, self.truth))
        flown = as_flown(problem, plan, channel.known)
        return expected_error(
            flown.amplitude * channel.gains(flown.beams), flown.zeta, self._wanted(leg), noise_w
        )

    def _wanted(self, leg: Leg) -> UpdateStats:
        """Return the sum that a round aims for: the whole, unless the flight is streamed."""
        return UpdateStats(leg.problem.stats.weights, self.truth.rho)

    def _db(self, errors: Vector, legs: list[Leg]) -> float:
        """Return the mean in dB of whole flights' rounds. Exact rounds count only if there are no others."""
        powers = [self._wanted(leg).power for leg in legs]
        rounds_db = [ratio_to_db(error / power) for error, power in zip(errors, cycle(powers)) if power]
        return float(np.mean([value for value in rounds_db if value > -np.inf] or -np.inf))


def _has_own_fades(leg: Leg) -> bool:
    """Return whether a plan was made for the first round's fades."""
    return leg.problem.served_by(flies=leg.plan.flies).own_links(leg.plan.path).known is not None
