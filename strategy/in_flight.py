"""What is chosen only in flight, from the server's estimate of the channel that occurs."""

import copy
from dataclasses import replace

import numpy as np

from uavfl.channel.antennas import Knowledge
from uavfl.core.arrays import Matrix
from uavfl.core.plugins import as_run_error
from uavfl.core.randomness import draw_seed, global_seed
from uavfl.strategy.optimisation.beams import TINY, best_beams, zero_forcing_beam
from uavfl.strategy.problem import Plan, Problem

ITERATIONS = 20


def as_flown(problem: Problem, plan: Plan, known: Knowledge) -> Plan:
    """Return a plan with the beams, A and ζ that it comes to. What its author wrote stays as it is."""
    amplitude, zeta, beams, radio = plan.amplitude, plan.zeta, plan.beams, problem.radio
    if (
        beams is not None
        and beams is plan.provisional_beams
        and not plan.has_own_zeta
        and not problem.knows_links(plan.path)
    ):
        rng = copy.deepcopy(problem.rng)
        beams = (
            zero_forcing_beam(known, problem.stats.weights, rng)
            if plan.adapt
            else _followed(problem, plan, known)
        )
    if plan.adapt:
        gains = np.broadcast_to(known.gains(beams), amplitude.shape)
        seed = draw_seed(copy.deepcopy(problem.rng))
        with as_run_error("The plan's `adapt` failed on the server"), global_seed(seed):
            amplitude, zeta = (np.asarray(part, float) for part in plan.adapt(gains.copy()))
    elif radio.is_random and not plan.has_own_zeta:
        variances = amplitude**2 * known.variances(beams) if radio.estimates else None
        zeta = problem.coefficients(amplitude * known.gains(beams), variances)
    zeta = plan.zeta if plan.has_own_zeta else zeta
    return replace(plan, amplitude=amplitude, zeta=zeta, beams=beams, inversion=None, adapt=None)


def _followed(problem: Problem, plan: Plan, known: Knowledge) -> Matrix:
    """Return the beams with which each slot best delivers its planned part of the sum.

    A slot's beam depends on that slot's channel alone, since devices need their phases before they send.
    """
    rho, power, amplitude = problem.stats.rho, problem.stats.signal_power()[:, None], plan.amplitude
    planned, scatter = amplitude * problem.gains(plan.path, plan.beams), problem.link.scatter
    pull = rho @ planned
    wanted = (planned * pull).sum(axis=0) + TINY
    noise = problem.weighted_noise_w / 2 + (power * amplitude**2 * known.variances(plan.beams)).sum(axis=0)

    def error(gains: Matrix) -> tuple[float, Matrix]:
        """Return the sum over slots of log(the error that the slot's best coefficient leaves)."""
        sent = amplitude * gains
        mixed = rho @ sent + scatter * power * sent
        overlap = (pull * sent).sum(axis=0)
        scale = overlap / ((sent * mixed).sum(axis=0) + noise)
        left = (wanted - scale * overlap).clip(min=1e-12 * wanted)
        return float(np.log(left / wanted).sum()), 2 * amplitude * scale * (scale * mixed - pull) / left

    assert plan.beams is not None
    return best_beams(known, error, plan.beams, ITERATIONS)[0]
