"""What a planner believes of a real place, as mean gains on a grid, which are quick to look up."""

from collections.abc import MutableMapping
from weakref import WeakKeyDictionary

import numpy as np

from uavfl.channel.gain_grid import GainGrid
from uavfl.channel.link import Link, ground_squared
from uavfl.channel.propagation import link_along
from uavfl.strategy.optimisation.lattice import lattice_for
from uavfl.strategy.problem import Problem

BATCH_LINKS = 1_000_000

# The last grid made of each map or file of gains, with what it was made for.
_made: MutableMapping[object, tuple[object, GainGrid]] = WeakKeyDictionary()


def believed_gains(problem: Problem) -> GainGrid | None:
    """Return the gains of the problem's devices to the UAV, unless it believes in no map or file of gains."""
    site, link = problem.site, Link(problem.link.radio, problem.flight.altitude_m)
    if site is None or not link.radio.has_place:
        return None
    place = (site.gains if link.radio.gains_file else None) or site.surface
    if isinstance(place, GainGrid):
        east_m, north_m = place.east_m, place.north_m
    else:
        east_m, north_m = lattice_for(problem, problem.flight.step_m, 0).axes
    arrays = (east_m, north_m, site.start, site.antennas, site.power_shares(link.radio.power_w))
    radio = link.radio.model_copy(update={"noise_dbm": 0, "mean_power_w": None})  # These change no gain.
    purpose = (radio, link.altitude_m, *(array.tobytes() for array in arrays))
    if _made.get(place, (None,))[0] != purpose:
        points, everyone = (
            np.stack(np.meshgrid(east_m, north_m), axis=2).reshape(-1, 2),
            np.arange(len(site.ids)),
        )
        path, parts = np.vstack([points[:1], points]), []
        for devices in np.array_split(everyone, -(-len(everyone) // max(BATCH_LINKS // len(points), 1))):
            along = link_along(link, site, devices, path, flies=True)
            parts.append(along.mean(ground_squared(site.positions[devices], path)).T)
        amplitudes = np.hstack(parts).reshape(len(north_m), len(east_m), -1)
        _made[place] = purpose, GainGrid(amplitudes, east_m, north_m, link.altitude_m)
    return _made[place][1].among(problem.ids)
