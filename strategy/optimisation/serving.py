"""Whom a digital server gives turns. All get equal bits, so one device out of reach could starve the rest."""

from dataclasses import replace

import numpy as np

from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.digital import mean_rate, rate, served_weights, turns_of
from uavfl.channel.link import ground_squared
from uavfl.channel.quantisation import gaussian_variance
from uavfl.channel.signals import symbol_count
from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.problem import Plan, Planner, Problem

TYPICAL_ENTRIES = 40_000  # The size of an update tells only on the header's share of the bits.
# Devices are left out only if that cuts the noise so many times, and to at most so much of the wanted power.
LEAST_RELIEF, MOST_NOISE = 10, 100


def serve(planner: Planner, problem: Problem, rounds: int = 1) -> Plan:
    """Return the planner's turns for the devices that leave the least λ · bias + noise in each of `rounds`.

    The slowest go first, a few at a time, since a path that is bent towards them misjudges the others.
    """
    served, best = np.arange(len(problem.positions)), None
    while True:
        plan = _plan_for(served, planner, problem)
        turns = turns_of(plan.amplitude)[0].sum(axis=1)
        slots_a_bit = turns[served] / planned_bits(problem, plan)[served]
        order = np.argsort(slots_a_bit, kind="stable")
        served, slots_a_bit = served[order], slots_a_bit[order]
        bits = turns.sum() / slots_a_bit.cumsum() / rounds
        bias, noise = _terms_of_first(served, bits, problem.stats.weights)
        if best is None:
            best, least_error, most_noise = plan, noise[-1], min(noise[-1] / LEAST_RELIEF, MOST_NOISE)
        errors = np.where(noise <= most_noise, problem.planner.bias_weight * bias + noise, np.inf)
        if errors[-1] < least_error:
            best, least_error = plan, errors[-1]
        if errors.min() >= least_error:
            return best
        kept = max(errors.argmin() + 1, slots_a_bit.searchsorted(slots_a_bit[-1] / 2))
        served = np.sort(served[:kept])


def planned_rates(problem: Problem, path: Matrix, power: float | Matrix, *, flies: bool) -> Matrix:
    """Return the bits a symbol that each link is expected to carry at this share of full power."""
    problem = problem.served_by(flies=flies)
    clear, known = (None, None) if flies else problem.own_links(path)
    if known:
        return rate(
            np.sqrt(power) * known.turn_gains(problem.radio.noise_power_w), problem.radio.noise_power_w
        )
    return mean_rate(problem.link_along(path), ground_squared(problem.positions, path), power, clear)


def planned_bits(problem: Problem, plan: Plan) -> Vector:
    """Return the bits that each device's link is expected to carry, per symbol of a slot."""
    shares, power = turns_of(plan.amplitude)
    rates = planned_rates(problem, plan.path, power, flies=plan.flies)
    return (shares * rates).sum(axis=1)


def gaussian_error_terms(bits: Vector, plan: Plan, stats: UpdateStats) -> tuple[float, float]:
    """Return the bias and the variance of one entry, for Gaussian updates with these bits per symbol."""
    variances = typical_variance(bits)
    weights = served_weights(stats.weights, plan) * ~np.isnan(variances)
    noise = np.nansum(weights**2 * stats.signal_power() * variances)
    return stats.power_of(stats.weights - weights), float(noise)


def typical_variance(bits: Vector) -> Vector:
    """Return the rounding's variance for Gaussian updates in these bits a symbol; NaN if nothing is sent."""
    return gaussian_variance(bits * symbol_count(TYPICAL_ENTRIES), TYPICAL_ENTRIES)


def _plan_for(served: Vector, planner: Planner, problem: Problem) -> Plan:
    """Plan for these devices alone, which have the whole power budget."""
    everyone, radio, clear = len(problem.positions), problem.radio, problem.clear_at_centre
    if len(served) == everyone:
        return planner(problem)
    if radio.mean_power_w:
        radio = radio.model_copy(update={"mean_power_w": radio.mean_power_w * everyone / len(served)})
    stats = UpdateStats(problem.stats.weights[served], problem.stats.rho.among(served))
    own = replace(
        problem, positions=problem.positions[served], ids=problem.ids[served], stats=stats, radio=radio
    )
    own = replace(own, known_at_centre=problem.known_at_centre and problem.known_at_centre.among(served))
    plan = planner(own if clear is None else replace(own, clear_at_centre=clear[served]))
    amplitude = np.zeros((everyone, len(plan.zeta)))
    amplitude[served] = plan.amplitude
    return replace(plan, amplitude=amplitude)


def _terms_of_first(devices: Vector, bits: Vector, weights: Vector) -> tuple[Vector, Vector]:
    """Return the bias and the noise, for independent updates, if the first k + 1 devices have `bits[k]` each.

    The noise is infinite where nothing would be heard.
    """
    sizes = np.abs(weights) / np.linalg.norm(weights)
    total, power = sizes[devices].cumsum(), (sizes[devices] ** 2).cumsum()
    scale = sizes.sum() / np.where(total > 0, total, np.nan)
    noise = scale**2 * power * typical_variance(bits)
    return (scale - 1) ** 2 * power + 1 - power, np.where(np.isnan(noise), np.inf, noise)
