"""What is chosen only in flight, from the server's estimate of the channel that occurs."""

import copy
from dataclasses import replace

import numpy as np

from uavfl.channel.antennas import Knowledge
from uavfl.core.arrays import Matrix
from uavfl.core.plugins import as_run_error
from uavfl.core.randomness import draw_seed, global_seed
from uavfl.strategy.optimisation.beams import TINY, best_beams
from uavfl.strategy.problem import Plan, Problem

ITERATIONS = 40


def as_flown(problem: Problem, plan: Plan, known: Knowledge) -> Plan:
    """Return a plan with the beams, A and ζ that it comes to. What its author wrote stays as it is."""
    problem = problem.served_by(flies=plan.flies)
    amplitude, zeta, beams, radio = plan.amplitude, plan.zeta, plan.beams, problem.radio
    if beams is not None and beams is plan.provisional_beams and not plan.has_own_zeta:
        beams = _followed(problem, plan, beams, known)
    if plan.adapt:
        gains = np.broadcast_to(known.gains(beams), amplitude.shape)
        seed = draw_seed(copy.deepcopy(problem.rng))
        with as_run_error("The plan's `adapt` failed on the server"), global_seed(seed):
            amplitude, zeta = (np.asarray(part, float) for part in plan.adapt(gains.copy()))
    elif problem.meets_surprises and not plan.has_own_zeta:
        variances = amplitude**2 * known.variances(beams, len(zeta)) if radio.estimates else None
        zeta = problem.coefficients(amplitude * known.gains(beams), variances)
    zeta = plan.zeta if plan.has_own_zeta else zeta
    return replace(plan, amplitude=amplitude, zeta=zeta, beams=beams, inversion=None, adapt=None)


def _followed(problem: Problem, plan: Plan, beams: Matrix, known: Knowledge) -> Matrix:
    """Return the beams with which each slot best delivers its share of each device's weight.

    A slot's beam depends on that slot's channel alone, since devices need their phases before they send.
    Slots with a like share miss alike while their noise averages out, so each counts only part of its noise.
    """
    stats, amplitude, scatter = problem.stats, plan.amplitude, problem.link.scatter
    shares = np.abs(amplitude * problem.gains(plan.path, beams) * plan.zeta)
    target = stats.weights[:, None] * shares / (shares.sum(axis=1, keepdims=True) + TINY)
    pull, power = stats.rho @ target, stats.signal_power()[:, None]
    wanted = (target * pull).sum(axis=0) + TINY
    alike = (stats.weights @ pull / wanted).clip(1, len(plan.zeta))
    variances = power * amplitude**2 * known.variances(beams, len(plan.zeta))
    noise = (problem.weighted_noise_w / 2 + variances.sum(axis=0)) / alike

    def error(gains: Matrix) -> tuple[float, Matrix]:
        """Return the sum over slots of log(the error that the slot's best coefficient leaves)."""
        sent = amplitude * gains
        mixed = stats.rho @ sent + scatter / alike * power * sent
        overlap = (pull * sent).sum(axis=0)
        scale = overlap / ((sent * mixed).sum(axis=0) + noise)
        left = (wanted - scale * overlap).clip(min=1e-12 * wanted)
        return float(np.log(left / wanted).sum()), 2 * amplitude * scale * (scale * mixed - pull) / left

    return best_beams(known, error, beams, ITERATIONS)[0]
