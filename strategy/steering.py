"""Giving a plan its beams, and allowing for the estimates' error, by the rule that its devices follow."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from uavfl.channel.aggregation import UpdateStats
from uavfl.core.arrays import Matrix
from uavfl.strategy.optimisation.array_path import moved_path
from uavfl.strategy.optimisation.beams import Error, best_beams, searched_beams, zero_forcing_beam
from uavfl.strategy.optimisation.power_budget import power_objective
from uavfl.strategy.optimisation.power_control import PowerControlObjective
from uavfl.strategy.problem import Plan, Planner, Problem
from uavfl.strategy.rehearsing import best_rehearsed

# From a round's problem, its plan for the first antenna alone, and the planner of that, to the plan to fly.
Steering: TypeAlias = Callable[[Problem, Plan, Planner], Plan]

BEAMS, BEAMS_PATH = "steered_beams", "steered_path"  # In a plan's memory, for the next round to start from.
NEAR_M = 10  # On average over the slots. Beams that were found farther off are no help.
WARM_ITERATIONS = 15
PASSES, SWEEPS = 3, 30


def steered(steering: Steering, planner: Planner, problem: Problem) -> Plan:
    """Return the planner's plan, with beams. One that brings its own beams or ζ is left as it is."""
    plan = planner(problem)
    if not isinstance(plan, Plan) or not problem.radio.has_vectors:
        return plan
    if plan.beams is not None or plan.has_own_zeta:
        return plan
    problem = problem.served_by(flies=plan.flies)
    better = steering(problem, plan, planner)
    if better.beams is not None and not better.adapt and not problem.knows_links(better.path):
        better = best_rehearsed(problem, better, plan)
    learnt = {} if better.beams is None else {BEAMS: better.beams, BEAMS_PATH: better.path}
    return replace(
        better,
        flies=plan.flies,
        notes=plan.notes,
        warning=plan.warning,
        memory={**plan.memory, **learnt},
    )


def for_amplitudes(problem: Problem, plan: Plan, _: Planner) -> Plan:
    """Keep the plan's amplitudes, and descend on the error that the best ζ leaves."""
    if problem.radio.antennas == 1 or plan.adapt:
        return plan
    stats, amplitude, coherence = problem.stats, np.asarray(plan.amplitude, float), problem.link.coherence
    variances = amplitude**2 * problem.belief(plan.path).variances(None, len(plan.zeta))

    def error(gains: Matrix) -> tuple[float, Matrix]:
        sent = amplitude * gains
        zeta = problem.coefficients(sent, variances)
        pull = stats.rho @ (miss := stats.weights - coherence * sent @ zeta)
        scattered = stats.signal_power()[:, None] * (1 - coherence**2) * sent * zeta**2
        noise = (problem.weighted_noise_w / 2 + stats.signal_power() @ variances) @ zeta**2
        total = float(miss @ pull + np.vdot(scattered, sent) + noise) + 1e-30 * stats.power
        return math.log(total), 2 * amplitude * (scattered - coherence * np.outer(pull, zeta)) / total

    first_antenna = np.eye(1, problem.radio.antennas, dtype=complex).repeat(len(plan.zeta), axis=0)
    candidates = (_descend(problem, plan.path, error, np.abs(amplitude)), first_antenna)
    plans = (problem.plan(plan.path, amplitude, beams=beams) for beams in candidates)
    return min(plans, key=problem.objective_db)


def with_powers(problem: Problem, plan: Plan, _: Planner) -> Plan:
    """Descend on the error that the best amplitudes and ζ leave."""
    own = problem.lasting(len(plan.zeta))
    if problem.radio.antennas > 1:
        # Under a budget or phase error, the beams and the pattern of amplitudes are found in turns.
        for _turn in range(1 if own.has_steady_powers else PASSES):
            plan = _steered_powers(own, plan.path, None if own.has_steady_powers else plan)
    return _hedged(own, plan)


def with_path(problem: Problem, plan: Plan, planner: Planner) -> Plan:
    """As `with_powers`, and move a new path for the array.

    Beams for another path take long to find. So between searches, the path changes only to one near by.
    """
    if problem.radio.antennas == 1 or not problem.has_steady_powers:
        return with_powers(problem, plan, planner)
    if problem.last_path is not None and plan.notes.get("search") == "warm":
        paths = [plan.path] * _has_beams_near(problem, plan.path) + [problem.last_path]
        plans = [_steered_powers(problem, path) for path in paths]
    else:
        first = _steered_powers(problem, plan.path)
        path, beams = moved_path(problem, first.path, np.asarray(first.beams))
        plans = [first, _steered_powers(replace(problem, memory={BEAMS: beams, BEAMS_PATH: path}), path)]
    return _hedged(problem, min(plans, key=problem.objective_db))


def for_inversion(problem: Problem, plan: Plan, planner: Planner) -> Plan:
    """Plan again under the best beam for exact weights, or under power control's if that does better."""
    if problem.radio.antennas == 1:
        return plan
    exact = zero_forcing_beam(problem.belief(plan.path), problem.stats.weights, copy.deepcopy(problem.rng))
    candidates = (exact, with_powers(problem, plan, planner).beams)
    plans = (replace(planner(replace(problem, beams=beams)), beams=beams) for beams in candidates)
    return min(plans, key=problem.objective_db)


def _steered_powers(problem: Problem, path: Matrix, pattern: Plan | None = None) -> Plan:
    """Return the best plan under the beams that suit a pattern of amplitudes, or by default full power."""
    objective = PowerControlObjective(problem)
    limits = problem.link.coherence * (np.abs(pattern.amplitude) if pattern else np.ones(1))

    def error(gains: Matrix) -> tuple[float, Matrix]:
        value, slopes = objective.log_error(limits * gains)
        return value, limits * slopes

    beams = _descend(problem, path, error, limits, pattern.beams if pattern else None)
    return power_objective(replace(problem, beams=beams), SWEEPS).plan(path)


def _descend(
    problem: Problem, path: Matrix, error: Error, limits: Matrix, start: Matrix | None = None
) -> Matrix:
    known = problem.belief(path)
    if start is None and _has_beams_near(problem, path) and problem.own_links(path).known is None:
        start = problem.memory[BEAMS]
    if start is not None:
        return best_beams(known, error, start, WARM_ITERATIONS)[0]
    # Each slot starts on the devices for which it is a good one.
    gains = problem.gains(path)
    weights = np.abs(problem.stats.weights[:, None]) * (limits * gains) ** 2
    weights /= (weights * gains).sum(axis=1, keepdims=True) + 1e-300
    return searched_beams(known, error, weights, copy.deepcopy(problem.rng))


def _has_beams_near(problem: Problem, path: Matrix) -> bool:
    last = problem.memory.get(BEAMS_PATH)
    return last is not None and last.shape == path.shape and bool(np.abs(last - path).mean() < NEAR_M)


def _hedged(problem: Problem, plan: Plan) -> Plan:
    """Return a plan whose amplitudes allow for the estimates' error, if they have one.

    A device that delivers the weight w adds s · w² of error, where s is its gain's relative variance over
    the slots. Completing the square adds s to the diagonal of ρ, and shrinks the wanted weights.
    """
    if not problem.radio.estimates:
        return plan
    known, zeta, stats = problem.belief(plan.path), np.abs(plan.zeta), problem.stats
    variances, gains = (
        np.broadcast_to(part, plan.amplitude.shape)
        for part in (known.variances(plan.beams, len(zeta)), known.gains(plan.beams))
    )
    spread = stats.signal_power() * (variances @ zeta**2) / ((gains @ zeta) ** 2 + 1e-300)
    rho = stats.rho.plus_diagonal(spread)
    wary = UpdateStats(stats.weights - rho.inverse(1e-12) @ (spread * stats.weights), rho)
    hedged = power_objective(replace(problem, beams=plan.beams, stats=wary), SWEEPS).plan(plan.path)
    return min(plan, problem.plan(plan.path, hedged.amplitude, beams=plan.beams), key=problem.objective_db)
