"""One round in bits: devices take turns, and each quantises its update into what its link carries."""

import numpy as np

from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.energy import transmit_energy_j
from uavfl.channel.quantisation import Quantiser
from uavfl.channel.rates import rate
from uavfl.channel.signals import symbol_count, unpack
from uavfl.channel.site import Site
from uavfl.core.arrays import Vector
from uavfl.core.randomness import stream
from uavfl.strategy.optimisation.serving import served_weights, typical_variance
from uavfl.strategy.optimisation.turns import turns_of
from uavfl.strategy.problem import Plan, Problem
from uavfl.strategy.uplinks.base import Signals
from uavfl.strategy.uplinks.radio import RadioUplink, Sent, Truth


def carried_bits(
    problem: Problem, plan: Plan, site: Site, devices: Vector, seed: int, round_number: int
) -> Vector:
    """Return the bits that the links of `devices` turn out to carry in a round, per symbol of a slot."""
    gains = problem.link.measure(site, plan.path, seed, round_number)[devices]
    shares, power = turns_of(plan.amplitude)
    rates = rate(np.sqrt(power) * gains, problem.radio.noise_power_w)
    return (shares * rates).sum(axis=1)


def gaussian_error_terms(bits: Vector, plan: Plan, stats: UpdateStats) -> tuple[float, float]:
    """Return the bias and the variance of one entry, for Gaussian updates with these bits per symbol."""
    variances = typical_variance(bits)
    weights = served_weights(stats.weights, plan) * ~np.isnan(variances)
    noise = np.nansum(weights**2 * stats.signal_power() * variances)
    return stats.power_of(stats.weights - weights), float(noise)


class DigitalUplink(RadioUplink):
    """The server decodes each update, and adds them up itself."""

    def __post_init__(self) -> None:
        super().__post_init__()
        # Turns need no ρ, so no sketch is paid for.
        self.planning = self.planning.model_copy(update={"correlation": "identity"})

    def send(self, problem: Problem, plan: Plan, signals: Signals, truth: Truth) -> Sent:
        """The bias is that of the devices with no turn or too few bits, and the noise that of rounding."""
        entries = signals.entries
        bits = carried_bits(problem, plan, self.site, signals.devices, self.seed, self._round)
        bits *= symbol_count(entries)
        estimate, noise, unheard = np.zeros(entries), 0.0, signals.weights.copy()
        weights = served_weights(signals.weights, plan)
        for row, (device, weight) in enumerate(zip(signals.devices, weights, strict=True)):
            quantiser = Quantiser(unpack(signals.symbols[row], entries))
            if (step := quantiser.finest_step(bits[row])) is not None:
                levels, variance = quantiser.draw(step, stream(self.seed, "rounding", self._round, device))
                estimate += weight * step * levels
                noise += weight**2 * variance
                unheard[row] -= weight
        energy_j = transmit_energy_j(plan.amplitude, np.ones(len(bits)), entries, self.radio)
        return Sent(estimate, plan, truth.power_of(unheard), noise, energy_j)
