"""`static-inversion`: truncated channel inversion at the mast, with the best threshold."""

from collections.abc import Callable

import numpy as np

from uavfl.channel.inversion import Inversion, inverting_amplitudes
from uavfl.channel.link import ground_squared
from uavfl.core.arrays import Matrix, Vector
from uavfl.core.randomness import stream
from uavfl.strategy.planners.static import mast
from uavfl.strategy.problem import Plan, Problem

SAMPLED_GAINS = 40_000
LEAST_ROUNDS = 16
COARSE_LEVELS, FINE_LEVELS = 24, 12


def plan_inversion(problem: Problem) -> Plan:
    """Silence the devices below a gain threshold; the rest arrive in proportion to their weights."""
    problem = problem.served_by(flies=False).lasting(1)
    return (
        _invert_known_gains(problem) if problem.knows_links(mast(problem, 1)) else _invert_in_flight(problem)
    )


def _invert_in_flight(problem: Problem) -> Plan:
    """Choose the thresholds that do best on a sample of rounds, which has nothing of this round's link.

    One threshold for all saves the most energy. One in proportion to each weight suits a limit on peak power.
    """
    path, sizes = mast(problem, 1), np.abs(problem.stats.weights)[:, None]
    ground_sq = ground_squared(problem.positions, path).repeat(
        max(SAMPLED_GAINS // len(sizes), LEAST_ROUNDS), axis=1
    )
    link = problem.link_along(path)
    magnitudes = link.draw_magnitudes(ground_sq, stream(0, "thresholds"), problem.clear_at_centre)

    def best_plan(shape: Matrix) -> Plan:
        def plan_at(level: float) -> Plan:
            return _plan_with(problem, path, level * shape, magnitudes)

        gains = np.unique(magnitudes / shape)
        levels = np.append(0, (gains[:-1] + gains[1:]) / 2)
        return plan_at(_best_level(levels, lambda level: problem.objective_db(plan_at(level))))

    return min(map(best_plan, (np.where(sizes > 0, sizes, 1), np.ones_like(sizes))), key=problem.objective_db)


def _best_level(levels: Vector, error: Callable[[float], float]) -> float:
    """Search rising levels by their rank: in even ratios, and then between the best one's neighbours."""
    ranks = np.unique(np.geomspace(1, len(levels), COARSE_LEVELS).round().astype(int)) - 1
    best = int(np.argmin([error(level) for level in levels[ranks]]))
    near = np.linspace(ranks[max(best - 1, 0)], ranks[min(best + 1, len(ranks) - 1)], FINE_LEVELS)
    return min(levels[np.union1d(near.astype(int), ranks[best])], key=error)


def _plan_with(problem: Problem, path: Matrix, threshold: Matrix, magnitudes: Matrix) -> Plan:
    """Return the plan with these thresholds. Each sampled round has Wiener's ζ, as it would in flight."""
    stats, coherence = problem.stats, problem.link.coherence
    amplitude = inverting_amplitudes(stats.weights, magnitudes, threshold, problem.amplitude_budget)
    gains = amplitude * magnitudes
    mixed = stats.rho @ (coherence * gains)
    received = coherence * (gains * mixed).sum(axis=0) + (1 - coherence**2) * stats.signal_power() @ gains**2
    zeta = stats.weights @ mixed / (received + problem.weighted_noise_w / 2)

    def adapt(occurring: Matrix) -> tuple[Matrix, Vector]:
        sent = inverting_amplitudes(stats.weights, occurring, threshold, problem.amplitude_budget)
        return sent, problem.coefficients(sent * occurring)

    return Plan(
        path,
        np.sqrt(np.mean(amplitude**2, axis=1, keepdims=True)),
        np.sqrt(np.mean(zeta**2, keepdims=True)),
        flies=False,
        notes={"silent_share": float(np.mean(amplitude == 0))},
        inversion=Inversion(threshold, amplitude, magnitudes, zeta),
        adapt=adapt,
    )


def _invert_known_gains(problem: Problem) -> Plan:
    """Try every threshold."""
    path = mast(problem, 1)
    gains = problem.gains(path)[:, 0]
    order = np.argsort(-gains, kind="stable")
    weights = problem.stats.weights[order]
    correlation = problem.stats.rho.among(order)

    # Entry k of each array describes keeping the k + 1 strongest devices.
    inverse = weights / gains[order]
    scale = np.maximum.accumulate(np.abs(inverse))  # The neediest device sends at full power, if it may.
    scale = np.maximum(scale, np.sqrt((inverse**2).cumsum() / problem.amplitude_budget))
    overlap = (weights * (correlation @ weights)).cumsum()
    received = correlation.running_power(weights) + problem.weighted_noise_w / 2 * scale**2
    received += problem.link.scatter * (correlation.diagonal() * weights**2).cumsum()
    if (variances := problem.variances(path, np.ones(1))) is not None:
        received += (correlation.diagonal() * inverse**2 * variances[order, 0]).cumsum()
    is_threshold = (np.diff(gains[order], append=0) < 0) & (scale > 0)
    explained = np.divide(overlap**2, received, out=np.full(len(gains), -1.0), where=is_threshold)
    last = explained.argmax()

    amplitude = np.zeros((len(gains), 1))
    amplitude[order[: last + 1], 0] = inverse[: last + 1] / scale[last]
    return problem.plan(path, amplitude, flies=False)
