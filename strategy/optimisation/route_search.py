"""Which devices to serve, and in what order, when a flight may be too short to cover them all.

Descent can't answer that: a device out of coverage exerts no pull. So a genetic search evolves routes
by dropping some stops and adding others. A route is judged by its length, and by the error that the devices
it misses would leave.
"""

import numpy as np

from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.optimisation.objective import to_track
from uavfl.strategy.optimisation.route_moves import Routes, cheapest_insertions, tightened, two_opt
from uavfl.strategy.problem import Problem

# The cost grows with the square of their number, and each one matters less. `_fittest` can take 63 at most.
MOST_DEVICES = 50
GENERATIONS = 24
POPULATION = 48
TIGHTENING_ITERATIONS = 12
LONGEST_RUIN = 0.8  # Of a route's stops.
EXTENDING_CHANCE = 0.75
FREE_COST = 0.02  # In coverage radii: a device this close to a route joins it.
HEARD_SLOTS = 2
MOST_SNR = 1e9  # Keeps the noise from being lost to rounding.

# A route's *share* is its length over the longest that can be flown.
OVERREACH = 0.05  # How far above a share of 1 a new stop may take a route, before it is tightened.
RANKS_PER_SHARE = 10  # Routes that use about the whole flight are chosen first.
LARGEST_SHARE = 1.005  # Descent tightens a route a little further.
EASY_SHARE = 0.95
HASTE_DB_PER_SHARE = 30  # Above the easy share, a route leaves no time to hover.
WINDOW_DB = 5  # A route further behind the best is a worse start than a tour.


def best_routes(problem: Problem, loops: tuple[Vector, ...], step_m: float, count: int) -> list[Vector]:
    """Return up to `count` loops, evolved from these, that can be flown at this speed, best first."""
    if count == 0 or len(problem.positions) > MOST_DEVICES:
        return []
    radius_m = problem.radio.coverage_m
    longest = problem.flight.slots * step_m / radius_m
    routes, errors_db = _evolve(problem, loops, longest)
    shares = routes.lengths / longest
    scores_db = errors_db + HASTE_DB_PER_SHARE * (shares - EASY_SHARE).clip(min=0)
    scores_db[(shares > LARGEST_SHARE) | ~routes.served.any(axis=1)] = np.inf
    order = np.argsort(scores_db, kind="stable")[:count]
    best = routes.take(order[scores_db[order] < scores_db.min() + WINDOW_DB])
    return [np.pad(row[stops >= 0].astype(complex), 1) * radius_m for stops, row in zip(*best, strict=True)]


def _evolve(problem: Problem, loops: tuple[Vector, ...], longest: float) -> tuple[Routes, Vector]:
    """Return the last generation and its errors. `loops` are in metres, and `longest` in coverage radii."""
    radius_m, rng = problem.radio.coverage_m, np.random.default_rng(0)
    devices = (to_track(problem.positions, problem.start) / radius_m).astype(np.complex64)
    routes = _first_generation([loop / radius_m for loop in loops], devices)
    errors_db = _errors_db(problem, routes.served)
    for _ in range(GENERATIONS):
        parents = routes.take((rng.random(POPULATION) ** 2 * len(errors_db)).astype(int))
        children = _extended(_ruined(parents, rng), devices, longest, rng)
        routes = Routes(*map(np.vstack, zip(routes, children, strict=True)))
        errors_db = np.append(errors_db, _errors_db(problem, children.served))
        fittest = _fittest(routes.served, routes.lengths / longest, errors_db)
        routes, errors_db = routes.take(fittest), errors_db[fittest]
    return routes, errors_db


def _first_generation(loops: list[Vector], devices: Vector) -> Routes:
    """Return a route for each loop, through the devices that add less than a radius to it."""
    width = max(map(len, loops))
    padded = np.array([np.pad(loop, (0, width - len(loop))) for loop in loops], np.complex64)
    costs, places, points = cheapest_insertions(padded, devices)
    return _built(np.where(costs < 1, places, np.inf), points, devices)


def _ruined(routes: Routes, rng: np.random.Generator) -> Routes:
    """Drop a run of stops from each route: mostly a short one, and at times none."""
    counts, places = (routes.stops >= 0).sum(axis=1, keepdims=True), np.arange(routes.stops.shape[1])
    middle, size = rng.random((2, *counts.shape))
    dropped = np.abs(places + 0.5 - middle * counts) < LONGEST_RUIN / 2 * size**2 * counts + 0.4
    return routes.reordered(np.where(dropped | (routes.stops < 0), np.inf, places))


def _extended(routes: Routes, devices: Vector, longest: float, rng: np.random.Generator) -> Routes:
    """Add the devices that each route passes anyway, and often a random one, within reach if any is."""
    costs, places, points = cheapest_insertions(routes.loops, devices)
    spare = (longest - routes.lengths).clip(min=0)[:, None] + OVERREACH * longest
    draws = rng.random(costs.shape) + routes.served + (costs > spare)
    drawn = (draws == draws.min(axis=1, keepdims=True)) & (rng.random(spare.shape) < EXTENDING_CHANCE)
    places[~drawn & (costs > FREE_COST)] = np.inf
    rows, columns = (routes.stops >= 0).nonzero()
    kept = rows, routes.stops[rows, columns]
    places[kept], points[kept] = columns + 1, routes.points[rows, columns]
    return _built(places, points, devices)


def _built(places: Matrix, points: Matrix, devices: Vector) -> Routes:
    """Return short routes, given each device's point and its place in the order; infinite if it has none."""
    routes = Routes(np.broadcast_to(np.arange(len(devices)), places.shape), points).reordered(places)
    return tightened(two_opt(routes), devices, TIGHTENING_ITERATIONS)


def _errors_db(problem: Problem, served: Matrix) -> Vector:
    """Return the error if each device served were heard alone, briefly, from the edge of coverage."""
    gain = problem.link.mean(np.array(problem.radio.coverage_m**2)).mean()
    snr = min(HEARD_SLOTS * gain**2 / (problem.weighted_noise_w / 2), MOST_SNR)
    correlation, weights = problem.stats.correlation, problem.stats.weights
    system = np.eye(len(weights)) + correlation * (snr * served[:, None])
    errors = np.linalg.solve(system, correlation @ weights) @ weights / problem.stats.power
    return 10 * np.log10(errors.clip(min=MOST_SNR**-2))


def _fittest(served: Matrix, shares: Vector, errors_db: Vector) -> Vector:
    """Return the rows that live on, best first. Of routes that serve the same devices, the shortest does."""
    by_length = np.argsort(shares, kind="stable")
    rows = by_length[np.unique(served[by_length] @ (1 << np.arange(served.shape[1])), return_index=True)[1]]
    shares, errors_db = shares[rows], errors_db[rows]
    beaten_by = ((shares < shares[:, None]) & (errors_db < errors_db[:, None])).sum(axis=1)
    return rows[np.argsort(beaten_by + RANKS_PER_SHARE * np.abs(shares - 1), kind="stable")[:POPULATION]]
