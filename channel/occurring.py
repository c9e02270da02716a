"""The channel that occurs in one round, and the server's estimate of it."""

from typing import NamedTuple

import numpy as np

from uavfl.channel.antennas import Knowledge, Prior, combined, rays
from uavfl.channel.link import Link
from uavfl.channel.site import Site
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
    path = path[:2] if radio.fading_lasts == "round" and not flies else path
    if not radio.has_vectors:
        sizes = link.measure(site, path, seed, round_number)[devices, :, None]
        return Channel(sizes, Knowledge(sizes), turns)
    unfaded, direct_share = link.draw_paths(site, path, seed, round_number)
    directions = rays(site.positions[:, None] - path[1:], link.altitude_m, radio.antennas)
    prior = Prior(radio, directions, unfaded**2, direct_share)
    true = prior.rays * (unfaded * np.sqrt(direct_share))[..., None]
    if radio.fading != "none":
        true += _gaussian(
            prior.power * (1 - direct_share), radio.antennas, stream(seed, "scatter", round_number)
        )
    known = Knowledge(true)
    if radio.estimates:
        known = prior.estimated(
            true + _gaussian(prior.error_power, radio.antennas, stream(seed, "pilots", round_number))
        )
    return Channel(true[devices], known.among(devices), turns)


def _gaussian(power: Matrix, antennas: int, rng: np.random.Generator) -> Matrix:
    return np.sqrt(power / 2)[..., None] * rng.standard_normal((*power.shape, 2 * antennas)).view(complex)
