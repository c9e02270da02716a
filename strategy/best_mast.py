"""`mast.place=best`: the place at which a mast's error is least, on the site's true mean gains."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from uavfl.channel.digital import rate
from uavfl.channel.site import Site
from uavfl.core.arrays import Matrix, Vector, ratio_to_db
from uavfl.strategy import steering
from uavfl.strategy.catalogue import entry_of, find_planner
from uavfl.strategy.optimisation.least_bits import turn_power
from uavfl.strategy.optimisation.power_control import PowerControlObjective
from uavfl.strategy.optimisation.serving import gaussian_error_terms, planned_bits
from uavfl.strategy.planners import ENTRIES
from uavfl.strategy.problem import Problem

Measure: TypeAlias = Callable[[Vector], float]

SIDE_PLACES, LEAST_SIDE_PLACES = 32, 8
FULL_BREADTH_DEVICES = 100  # With more, each place is dear, and the error changes more slowly between them.
FINALISTS = 4
REFINEMENTS = 7
AROUND = np.array([(east, north) for east in (0, -1, 1) for north in (0, -1, 1)])


def best_place(problem: Problem, strategy: str) -> Vector:
    """Search a grid and its highest roofs, refine the best few, and let the strategy choose among those."""
    site, survey = problem.site, problem.survey
    assert site is not None
    assert survey is not None
    strategy = strategy if strategy in ENTRIES else "static-repeat"
    places, spacing_m = _candidates(site)
    gains, finalists = survey.mast_gains(places), [site.centre]
    for error in _measures(problem, strategy):
        for place in places[np.argsort(_errors(error, site, places, gains), kind="stable")[:FINALISTS]]:
            for level in range(2, 2 * REFINEMENTS + 2):
                near = place + AROUND * spacing_m / 2 ** (level // 2)
                place = near[_errors(error, site, near, survey.mast_gains(near)).argmin()]
            finalists.append(place)
    known = np.array(finalists)[_are_known(site, np.array(finalists))]
    return min(known, key=lambda place: _planned_db(problem, strategy, place), default=site.centre)


def _measures(problem: Problem, strategy: str) -> Iterator[Measure]:
    """Yield quick measures of the error for one slot's gains. An array is taken to add its full gain."""
    entry, radio = entry_of(strategy), problem.radio
    slots, objective = 1 if entry.takes_one_slot else problem.flight.slots, PowerControlObjective(problem)
    share = min(problem.lasting(slots).amplitude_budget / (len(problem.ids) * slots), 1)
    yield lambda gains: objective.log_error(math.sqrt(radio.antennas * slots * share) * gains[:, None])[0]
    if entry.is_digital:  # The slots that one bit from every device takes.
        scale = math.sqrt(radio.antennas * turn_power(problem))
        yield lambda gains: float((1 / rate(scale * gains, radio.noise_power_w)).sum())
    elif entry.steering == "for_inversion":  # The noise that the neediest device brings.
        yield lambda gains: float(np.abs(problem.stats.weights / gains).max())


def _errors(error: Measure, site: Site, places: Matrix, gains: Matrix) -> Vector:
    return np.where(_are_known(site, places), [error(column) for column in gains.T], np.inf)


def _are_known(site: Site, places: Matrix) -> Vector:
    is_known = np.ones(len(places), bool) if site.surface is None else site.surface.knows(places)
    return is_known if site.gains is None else is_known & site.gains.contains(places)


def _planned_db(problem: Problem, strategy: str, place: Vector) -> float:
    """Return what the strategy's own plan comes to at a place, before any round's fades are known."""
    planner, survey = find_planner(strategy, {}), problem.survey
    assert planner is not None
    assert survey is not None
    clear = survey.at(place, flies=False).clear
    own = replace(problem, centre=place, clear_at_centre=clear, known_at_centre=None, stands=True)
    if entry_of(strategy).is_digital:
        plan = planner(own)
        bias, noise = gaussian_error_terms(planned_bits(own, plan), plan, own.stats)
        return ratio_to_db(own.planner.bias_weight * bias + noise)
    return own.objective_db(steering.steered(getattr(steering, entry_of(strategy).steering), planner, own))


def _candidates(site: Site) -> tuple[Matrix, float]:
    """Return places on a grid over the devices or the whole place, and the highest in each square."""
    low, high = site.positions.min(axis=0), site.positions.max(axis=0)
    if place := site.gains or site.surface:
        low, high = np.array(place.extent_m[::2]), np.array(place.extent_m[1::2])
    breadth = min(1, math.sqrt(FULL_BREADTH_DEVICES / len(site.ids)))
    count = max(round(SIDE_PLACES * breadth), LEAST_SIDE_PLACES)
    middles = np.linspace(low, high, 2 * count + 1)[1::2]
    places = [np.stack(np.meshgrid(*middles.T), axis=2).reshape(-1, 2), site.centre[None]]
    if site.gains:  # Between its points, no gain is higher than at them.
        step = math.ceil(max(site.gains.amplitudes.shape[:2]) / (2 * count))
        places[0] = np.stack(np.meshgrid(site.gains.east_m[::step], site.gains.north_m[::step]), 2).reshape(
            -1, 2
        )
    elif surface := site.surface:
        size = math.ceil(max(surface.heights_m.shape) / count)
        for row, column in np.ndindex(*(math.ceil(side / size) for side in surface.heights_m.shape)):
            square = surface.filled_m[row * size : (row + 1) * size, column * size : (column + 1) * size]
            north, east = np.unravel_index(square.argmax(), square.shape)
            places.append(
                low + surface.cell_m * np.array([[column * size + east + 0.5, row * size + north + 0.5]])
            )
    return np.vstack(places), float((high - low).max() / count) or 1.0
