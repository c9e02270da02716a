"""Bending a path around whatever on a map is too high to fly over."""

import numpy as np

from uavfl.channel.energy import flight_energy_j, pause_energy_j
from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.optimisation.constraints import FlightLimits
from uavfl.strategy.optimisation.lattice import Lattice, lattice_for
from uavfl.strategy.optimisation.objective import resample, to_path, to_track
from uavfl.strategy.problem import Problem

SPARE_M = 2.0  # Beyond the clearance, for an autopilot that rounds its corners.
# Multiples of the margin, and shares of the speed. Limits on acceleration and energy move a route afterwards.
ATTEMPTS = ((2, 1.0), (4, 0.8), (8, 0.6))
SHRINKING = np.linspace(0.95, 0, 20)


def margin_m(problem: Problem) -> float:
    """Return the room that planners keep, so that a mission which follows the path has some too."""
    if (airspace := problem.airspace) is None:
        return 0
    return min(SPARE_M + 1.5 * airspace.surface.cell_m, max(float(airspace.room_m(problem.start)), 0) / 2)


def is_clear(problem: Problem, path: Matrix) -> bool:
    """Return whether a path keeps that room."""
    airspace, room_m = problem.airspace, margin_m(problem)
    return airspace is None or bool((airspace.least_room_m(path[:-1], path[1:], room_m) >= room_m).all())


def cleared(problem: Problem, path: Matrix) -> Matrix:
    """Return the path if it is clear, or else a clear one that is near it, within the flight's limits."""
    if is_clear(problem, path):
        return path
    track, slots = to_track(path, problem.start), len(path) - 1
    flight, budget_j = problem.flight, problem.flight.energy_budget_j or np.inf
    if flight_energy_j(path, flight.slot_seconds) + pause_energy_j(flight) > budget_j * (1 + 1e-9):
        flight = flight.model_copy(update={"energy_budget_j": None})  # Its planner does not keep to one.
    limits = FlightLimits(flight, slots)
    for widening, pace in ATTEMPTS:
        lattice = lattice_for(problem, pace * limits.step_m, widening * margin_m(problem))
        if (routed := routed_near(lattice, resample(track[None], lattice.moves)[0])) is not None:
            bent = to_path(limits.repair(resample(routed[None], slots))[0], problem.start)
            if is_clear(problem, bent):
                return bent
    shrunk = (to_path(limits.repair(share * track[None])[0], problem.start) for share in SHRINKING)
    return next((own for own in shrunk if is_clear(problem, own)), path)  # The check of every plan says why.


def routed_near(lattice: Lattice, track: Vector) -> Vector | None:
    """Return a track of the lattice's moves with each closed leg routed afresh, as near as can be."""
    wanted, track, leg = track, track.copy(), 0
    while (
        closed := np.flatnonzero(~lattice.are_open(track[leg:-1], track[leg + 1 :], lattice.margin_m / 2))
    ).size:
        leg, width, route = leg + int(closed[0]), 2, None
        while route is None:
            first, last = max(leg - width, 0), min(leg + 1 + width, lattice.moves)
            nodes = lattice.between(track, first, last)
            misses_m = np.abs(lattice.nodes[nodes] - wanted[first + 1 : last, None])
            if len(misses_m):
                route = lattice.best_route((track[first], track[last]), nodes, -(misses_m**2))
            if route is None and last - first == lattice.moves:
                return None
            width *= 2
        track[first + 1 : last], leg = lattice.nodes[route], last
    return track
