"""Choosing among plans for an array on a random link, by flying each on channels drawn from the belief."""

import copy
from dataclasses import replace

import numpy as np

from uavfl.channel.aggregation import expected_error
from uavfl.channel.occurring import vector_channel
from uavfl.strategy.in_flight import as_flown
from uavfl.strategy.problem import Plan, Problem

SAMPLED_SLOTS, MOST_DRAWS = 24, 4


def best_rehearsed(problem: Problem, steered: Plan, unsteered: Plan) -> Plan:
    """Return the steered plan with its beams held, or whichever plan does better with beams that follow.

    The steered amplitudes suit the direct rays. A beam that follows the fades also gathers scattered power,
    and then the amplitudes for one antenna may be the better ones.
    """
    evenly = problem.plan(steered.path, unsteered.amplitude, flies=unsteered.flies, beams=steered.beams)
    plans = [steered, *(replace(plan, provisional_beams=plan.beams) for plan in (steered, evenly))]
    rng, link, path = copy.deepcopy(problem.rng), problem.link_along(steered.path), steered.path
    errors = np.zeros(len(plans))
    for _ in range(min(-(-SAMPLED_SLOTS // len(steered.zeta)), MOST_DRAWS)):
        paths = link.draw_paths(problem.positions, path, rng, problem.known_clear(path))
        channel = vector_channel(link, problem.positions, path, paths, (rng, rng))
        for number, flown in enumerate(as_flown(problem, plan, channel.known) for plan in plans):
            gains = flown.amplitude * channel.gains(flown.beams) * link.coherence
            scattered = link.scatter * problem.stats.signal_power() @ np.abs(gains) ** 2 @ flown.zeta**2
            errors[number] += (
                expected_error(gains, flown.zeta, problem.stats, problem.weighted_noise_w) + scattered
            )
    return plans[errors.argmin()]
