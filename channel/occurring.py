"""The channel that occurs in one round, and the server's estimate of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uavfl.channel.antennas import Knowledge, Prior, combined, rays
from uavfl.channel.link import Link
from uavfl.channel.propagation import link_along
from uavfl.channel.site import Site, stands_still
from uavfl.core.arrays import Matrix, Vector
from uavfl.core.randomness import stream


class Channel(NamedTuple):
    """`true` is h at full power, devices by slots by antennas, and `turns` are the devices' phase errors."""

    true: Matrix
    known: Knowledge
    turns: Matrix

    def gains(self, beams: Matrix | None) -> Matrix:
        """Return the gains that really occur, when each device cancels the phase that the server tells it."""
        heard = combined(self.true, beams)
        if self.known.errors is None:
            return np.abs(heard) * self.turns
        return heard * np.exp(-1j * np.angle(combined(self.known.vectors, beams))) * self.turns


def draw_channel(
    link: Link, site: Site, devices: Vector, path: Matrix, seed: int, round_number: int, *, flies: bool
) -> Channel:
    """Return some devices' channel along a path. Others are drawn too, so that absence changes no link."""
    radio, shape = link.radio, (len(site.positions), len(path) - 1)
    turns = link.add_phase_error(np.ones(shape), stream(seed, "phase", round_number))[devices]
    lasts = radio.fading_lasts == "round" and stands_still(path)
    path = path[:2] if lasts else path
    link = link_along(link, site, np.arange(len(site.positions)), path, flies=flies)
    if not radio.has_vectors:
        sizes = link.measure(site, path, seed, round_number)[devices, :, None]
        return Channel(sizes, Knowledge(sizes), turns)
    clear = link.clear_by_place(site, path, seed) if radio.blocks_by_place else None
    paths = link.draw_paths(site.positions, path, stream(seed, "link", round_number), clear)
    generators = stream(seed, "scatter", round_number), stream(seed, "pilots", round_number)
    true, known, _ = vector_channel(link, site.positions, path, paths, generators)
    return Channel(true[devices], replace(known.among(devices), lasts=lasts), turns)


def vector_channel(
    link: Link,
    positions: Matrix,
    path: Matrix,
    paths: tuple[Matrix, Matrix],
    generators: tuple[np.random.Generator, np.random.Generator],
) -> Channel:
    """Draw the scatter and the estimates' error about the result of `Link.draw_paths`."""
    radio, (unfaded, direct_share) = link.radio, paths
    prior = Prior(
        radio, rays(positions[:, None] - path[1:], link.altitude_m, radio.antennas), unfaded**2, direct_share
    )
    true = prior.rays * (unfaded * np.sqrt(direct_share))[..., None]
    if radio.fading != "none":
        true += _gaussian(prior.power * (1 - direct_share), radio.antennas, generators[0])
    if not radio.estimates:
        return Channel(true, Knowledge(true), np.ones(1))
    raw = true + _gaussian(prior.error_power, radio.antennas, generators[1])
    return Channel(true, prior.estimated(raw), np.ones(1))


def _gaussian(power: Matrix, antennas: int, rng: np.random.Generator) -> Matrix:
    return np.sqrt(power / 2)[..., None] * rng.standard_normal((*power.shape, 2 * antennas)).view(complex)
