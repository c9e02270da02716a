"""The amplitude gain from a device to the server: its mean, for planning, and its draws, for flight."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from uavfl.channel.antennas import Prior, rays
from uavfl.channel.blocking import place_quantiles
from uavfl.channel.settings import RadioSettings
from uavfl.channel.site import Site
from uavfl.core.arrays import Matrix, db_to_ratio
from uavfl.core.randomness import stream


class Terrain(NamedTuple):
    """The blocking model of Al-Hourani, Kandeepan and Lardner (2014)."""

    a: float
    b: float
    clear_loss_db: float
    blocked_loss_db: float

    def clear_chance(self, elevation_deg: Matrix) -> Matrix:
        """Return P_LoS, the chance of a line of sight at this elevation."""
        return special.expit(self.b * (elevation_deg - self.a) - math.log(self.a))

    @property
    def amplitudes(self) -> tuple[float, float]:
        """What a clear and a blocked link keep of the free-space amplitude."""
        return db_to_ratio(-self.clear_loss_db) ** 0.5, db_to_ratio(-self.blocked_loss_db) ** 0.5


TERRAINS = {
    "suburban": Terrain(4.88, 0.43, 0.1, 21),
    "urban": Terrain(9.61, 0.16, 1, 20),
    "dense-urban": Terrain(12.08, 0.11, 1.6, 23),
    "high-rise": Terrain(27.23, 0.08, 2.3, 34),
}


def ground_squared(positions: Matrix, path: Matrix) -> Matrix:
    """Return s, the squared ground distances in m², devices by slots. Slot n is heard at `path[n]`, n ≥ 1."""
    return (positions[:, :1] - path[1:, 0]) ** 2 + (positions[:, 1:] - path[1:, 1]) ** 2


@dataclass(frozen=True)
class Link:
    """The links to a server. Gains are amplitudes at full power, as functions of s.

    Attributes:
        altitude_m: The server's height above the devices: one number, or a row for each device.
        strength: Likewise, the factor on the free-space gain from a device's own power and from a real place.
        sight: On a real place, which links have a line of sight.
    """

    radio: RadioSettings
    altitude_m: Any
    strength: Any = 1.0
    sight: Matrix | None = None

    def free_space(self, ground_sq: Matrix) -> Matrix:
        """Return the paper's gain, √(ϱP₀ / (z² + s))."""
        return self.radio.gain_at_1m * self.strength / np.sqrt(self.altitude_m**2 + ground_sq)

    def mean(self, ground_sq: Matrix, clear: Matrix | None = None) -> Matrix:
        """Return the expected gain over fading, phase error and, unless `clear` tells it, blocking."""
        if (clear := self._told(clear)) is None:
            return self.mean_and_slope(ground_sq)[0]
        fading = np.where(clear, _mean_fading(self.k_factor), _mean_fading(self.blocked_k_factor))
        return self._unfaded(ground_sq, clear) * fading * self.coherence

    def mean_and_slope(self, ground_sq: Matrix) -> tuple[Matrix, Matrix]:
        """Return the expected gain and its derivative in s."""
        range_sq = self.altitude_m**2 + ground_sq
        at_1m = self.radio.gain_at_1m * self.strength * _mean_fading(self.k_factor) * self.coherence
        gain = at_1m / np.sqrt(range_sq)
        slope = -0.5 * gain / range_sq
        if not self.radio.blocks_at_random:
            return gain, slope
        terrain = TERRAINS[self.radio.terrain]
        clear, blocked = terrain.amplitudes
        blocked *= _mean_fading(self.blocked_k_factor) / _mean_fading(self.k_factor)
        chance = self._clear_chance(ground_sq)
        # Elevation has a cusp straight overhead, where its slope in s is infinite.
        ground_m = np.maximum(np.sqrt(ground_sq), 1e-3)
        elevation_slope = -self.altitude_m * (180 / math.pi) / (2 * ground_m * range_sq)
        kept = blocked + (clear - blocked) * chance
        kept_slope = (clear - blocked) * terrain.b * chance * (1 - chance) * elevation_slope
        return gain * kept, slope * kept + gain * kept_slope

    def mean_over_blocking(
        self,
        function: Callable[[Matrix, float | None], Matrix],
        ground_sq: Matrix,
        clear: Matrix | None = None,
    ) -> Matrix:
        """Return the mean of a function of the unfaded gain and K, over the blocking or under `clear`."""
        gains, clear = self.free_space(ground_sq), self._told(clear)
        if clear is None and not self.radio.blocks_at_random:
            return function(gains, self.k_factor)
        chance, (clear_kept, blocked_kept) = (
            self._clear_chance(ground_sq) if clear is None else clear,
            self._kept,
        )
        if_clear, if_blocked = (
            function(gains * clear_kept, self.k_factor),
            function(gains * blocked_kept, self.blocked_k_factor),
        )
        return chance * if_clear + (1 - chance) * if_blocked

    def prior(self, positions: Matrix, path: Matrix, clear: Matrix | None = None) -> Prior:
        """Return what is known beforehand of each antenna's channel. Its power is the mean gain's square."""
        ground_sq = ground_squared(positions, path)
        power = self.mean_over_blocking(lambda gains, _: gains**2, ground_sq, clear)
        direct = self.mean_over_blocking(lambda gains, k: _direct_share(k) * gains**2, ground_sq, clear)
        directions = rays(positions[:, None] - path[1:], self.altitude_m, self.radio.antennas)
        return Prior(
            self.radio, directions, (self.mean(ground_sq, clear) / self.coherence) ** 2, direct / power
        )

    def draw_paths(
        self, positions: Matrix, path: Matrix, rng: np.random.Generator, clear: Matrix | None = None
    ) -> tuple[Matrix, Matrix]:
        """Return the unfaded gains and the direct ray's share of their power, drawing blocking if need be."""
        ground_sq, clear = ground_squared(positions, path), self._told(clear)
        if clear is None and not self.radio.blocks_at_random:
            return self.free_space(ground_sq), np.full(ground_sq.shape, _direct_share(self.k_factor))
        if clear is None:  # The same draws as those of `measure`.
            clear = rng.spawn(1)[0].random(ground_sq.shape) < self._clear_chance(ground_sq)
        shares = _direct_share(self.k_factor), _direct_share(self.blocked_k_factor)
        return self._unfaded(ground_sq, clear), np.where(clear, *shares)

    def measure(self, site: Site, path: Matrix, seed: int, round_number: int) -> Matrix:
        """Return the magnitudes that occur along a path in one round, devices by slots.

        Absent devices have their rows too, so that one device's absence changes no other's link.
        """
        clear = self.clear_by_place(site, path, seed) if self.radio.blocks_by_place else None
        rng = stream(seed, "link", round_number)
        return self.draw_magnitudes(ground_squared(site.positions, path), rng, clear)

    def draw_magnitudes(
        self, ground_sq: Matrix, rng: np.random.Generator, clear: Matrix | None = None
    ) -> Matrix:
        """Return gains with fading drawn for each entry, and blocking too unless `clear` tells it."""
        blocking_rng, fading_rng = rng.spawn(2)
        if (clear := self._told(clear)) is None and self.radio.blocks_at_random:
            if self.radio.blocks_by_place:
                raise ValueError("Blocking by place can't be drawn from distances alone: use Link.measure.")
            clear = blocking_rng.random(ground_sq.shape) < self._clear_chance(ground_sq)
        gains = self.free_space(ground_sq) if clear is None else self._unfaded(ground_sq, clear)
        if self.k_factor is not None:
            k = self.k_factor * (1 if clear is None else clear)
            scatter = fading_rng.standard_normal((2, *gains.shape)) / np.sqrt(2 * (k + 1))
            gains = gains * np.hypot(np.sqrt(k / (k + 1)) + scatter[0], scatter[1])
        return gains

    def add_phase_error(self, gains: Matrix, rng: np.random.Generator) -> Matrix:
        """Return the gains turned by Gaussian phase errors, or as they are if there are none."""
        if self.radio.phase_error_deg == 0:
            return gains
        return gains * np.exp(1j * rng.normal(0, math.radians(self.radio.phase_error_deg), gains.shape))

    @property
    def coherence(self) -> float:
        """The mean of exp(jφ) over the phase error φ."""
        return math.exp(-(math.radians(self.radio.phase_error_deg) ** 2) / 2)

    @property
    def scatter(self) -> float:
        """The variance of exp(jφ) over its squared mean: what phase error adds to a gain's mean square."""
        return math.expm1(math.radians(self.radio.phase_error_deg) ** 2)

    @property
    def k_factor(self) -> float | None:
        """The ratio of direct to scattered power; None if there is no fading."""
        return {"none": None, "rayleigh": 0.0, "rician": self.radio.rician_k}[self.radio.fading]

    @property
    def blocked_k_factor(self) -> float | None:
        """The same for a blocked link, which has no direct ray."""
        return None if self.radio.fading == "none" else 0.0

    def _unfaded(self, ground_sq: Matrix, clear: Matrix) -> Matrix:
        return self.free_space(ground_sq) * np.where(clear, *self._kept)

    @property
    def _kept(self) -> tuple[float, float]:
        """What a clear and a blocked link keep. On a real place, `strength` holds the whole loss."""
        return TERRAINS[self.radio.terrain].amplitudes if self.radio.blocks_at_random else (1.0, 1.0)

    def _told(self, clear: Matrix | None) -> Matrix | None:
        return self.sight if clear is None else clear

    def clear_by_place(self, site: Site, path: Matrix, seed: int) -> Matrix:
        """Return which links are clear along a path, under blocking by place."""
        chance = self._clear_chance(ground_squared(site.positions, path))
        return place_quantiles(seed, len(site.positions), path[1:]) < chance

    def _clear_chance(self, ground_sq: Matrix) -> Matrix:
        elevation_deg = np.degrees(np.arctan2(self.altitude_m, np.sqrt(ground_sq)))
        return TERRAINS[self.radio.terrain].clear_chance(elevation_deg)


def _direct_share(k: float | None) -> float:
    return 1.0 if k is None else k / (k + 1)


def _mean_fading(k: float | None) -> float:
    if k is None:
        return 1.0
    laguerre = (1 + k) * special.i0e(k / 2) + k * special.i1e(k / 2)
    return float(math.sqrt(math.pi / (4 * (k + 1))) * laguerre)
