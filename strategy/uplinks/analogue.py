"""One round over the air: all devices send at once, and the server combines the slots' noisy sums."""

from dataclasses import replace

import numpy as np

from uavfl.channel.aggregation import error_terms
from uavfl.channel.air import Noise, receive
from uavfl.channel.energy import transmit_energy_j
from uavfl.channel.inversion import inverting_amplitudes
from uavfl.channel.signals import symbol_count, unpack
from uavfl.channel.site import Site
from uavfl.core.arrays import Matrix, Vector
from uavfl.core.randomness import stream
from uavfl.strategy.problem import Plan, Problem
from uavfl.strategy.uplinks.base import Signals
from uavfl.strategy.uplinks.radio import RadioUplink, Sent, Truth


def fly(
    problem: Problem, plan: Plan, site: Site, devices: Vector, seed: int, round_number: int
) -> tuple[Matrix, Plan]:
    """Return the gains K of `devices` that occur in one flight, and the plan with the A and ζ really used."""
    link = problem.link
    magnitudes = link.measure(site, plan.path, seed, round_number)
    turned = link.add_phase_error(magnitudes, stream(seed, "phase", round_number))
    if plan.inversion:
        weights, budget = problem.stats.weights, problem.amplitude_budget
        amplitude = inverting_amplitudes(weights, magnitudes[devices], plan.inversion.threshold, budget)
        plan = replace(plan, amplitude=amplitude, inversion=None)
    if problem.radio.is_random:
        plan = replace(plan, zeta=problem.coefficients(plan.amplitude * magnitudes[devices]))
    return plan.amplitude * turned[devices], plan


class AnalogueUplink(RadioUplink):
    """The air adds the devices' signals up."""

    _last_slots: int | None = None

    def begin(self, round_number: int, entries: int) -> dict[str, int]:
        """Draw the noise while the devices train."""
        self._noise = Noise(self.seed, round_number)
        self._noise.draw_ahead(self._last_slots or self.flight.segment.slots, symbol_count(entries))
        return super().begin(round_number, entries)

    def send(self, problem: Problem, plan: Plan, signals: Signals, truth: Truth) -> Sent:
        gains, flown = fly(problem, plan, self.site, signals.devices, self.seed, self._round)
        zeta, noise_power_w = flown.zeta, self.radio.noise_power_w
        self._last_slots = len(zeta)
        estimate = unpack(receive(signals.symbols, gains, zeta, self._noise, noise_power_w), signals.entries)
        exact = self._truth(signals, keep_phase=True) if np.iscomplexobj(gains) else truth
        energy_j = transmit_energy_j(flown.amplitude, truth.signal_power(), signals.entries, self.radio)
        return Sent(estimate, flown, *error_terms(gains, zeta, exact, noise_power_w), energy_j)
