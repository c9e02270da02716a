"""The server's array, and what the server knows of the channel to each of its L antennas.

The array is horizontal, with its elements half a wavelength apart. In slot n the server combines them with a
unit vector f[n], its beam. It tells each device its phase, so that device m arrives with |f[n]ᴴ h[m,n]|.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from uavfl.channel.settings import RadioSettings
from uavfl.core.arrays import Matrix, Vector, db_to_ratio


def rays(offsets: Matrix, altitude_m: float | Matrix, antennas: int) -> Matrix:
    """Return the direct rays from points on the ground, given in metres east and north of the server.

    There are R rows, for the greatest divisor R of L up to √L. Elements are counted eastwards, row by row.
    """
    rows = max(count for count in range(1, math.isqrt(antennas) + 1) if antennas % count == 0)
    phases = np.pi * offsets / np.sqrt(np.vecdot(offsets, offsets) + altitude_m**2)[..., None]
    east = np.exp(1j * phases[..., :1] * np.arange(antennas // rows))
    north = np.exp(1j * phases[..., 1:] * np.arange(rows))
    return (north[..., :, None] * east[..., None, :]).reshape(*offsets.shape[:-1], antennas)


def combined(vectors: Matrix, beams: Matrix | None) -> Matrix:
    """Return fᴴh, devices by slots. Without beams, the server listens with its first antenna."""
    if beams is not None and np.shape(beams)[-1] != vectors.shape[-1]:
        raise ValueError(f"beams has the shape {np.shape(beams)}, but radio.antennas is {vectors.shape[-1]}")
    return vectors[..., 0] if beams is None else np.vecdot(beams, vectors)


@dataclass(frozen=True)
class Knowledge:
    """A belief about h, devices by slots by antennas. One slot stands for all, where the channel is the same.

    Attributes:
        vectors: The estimate of h, or before it is estimated the direct ray.
        scatter: Before it is estimated, the power that any beam gets besides, devices by slots.
        rays: The direct rays, if estimates have an error.
        errors: The variance of that error along the direct ray and across it, devices by slots by 2.
        lasts: Whether one estimate serves the whole round.
    """

    vectors: Matrix
    scatter: Matrix | None = None
    rays: Matrix | None = None
    errors: Matrix | None = None
    lasts: bool = False

    def gains(self, beams: Matrix | None) -> Matrix:
        """Return the gains at full power that these beams are believed to give."""
        sizes = np.abs(combined(self.vectors, beams))
        return sizes if self.scatter is None else np.sqrt(sizes**2 + self.scatter)

    def variances(self, beams: Matrix | None, slots: int) -> Matrix:
        """Return the variance of the true gains about those, as if it were fresh in each of these slots.

        An error that lasts adds up in amplitude, and so counts as many times more as there are slots.
        """
        if self.rays is None or self.errors is None:
            return np.zeros(self.vectors.shape[:2])
        along = np.abs(combined(self.rays, beams)) ** 2 / self.rays.shape[2]
        return (self.errors[..., 0] * along + self.errors[..., 1] * (1 - along)) * (
            slots if self.lasts else 1
        )

    def turn_gains(self, noise_power_w: float) -> Matrix:
        """Return the gains of devices that take turns, each with a beam of its own. Error acts as noise."""
        sizes = np.linalg.norm(self.vectors, axis=2)
        return sizes if self.errors is None else sizes / np.sqrt(1 + 2 * self.errors[..., 0] / noise_power_w)

    def among(self, devices: Vector) -> Self:
        """Return the rows of these devices."""
        rows: dict[str, Any] = {name: part[devices] for name, part in vars(self).items() if np.ndim(part)}
        return replace(self, **rows)


@dataclass(frozen=True)
class Prior:
    """What is known of the links beforehand: each one's mean power, and the direct ray's share of that.

    The ray's direction is known, and its phase is not. So h has the covariance power · (share · aaᴴ + (1 −
    share) · I), whose eigenvalues lie along the ray a and across it.
    """

    radio: RadioSettings
    rays: Matrix
    power: Matrix
    direct_share: Matrix

    @property
    def error_power(self) -> Matrix:
        """The variance of a raw estimate on each antenna. A pilot has a data symbol's power, which is 2."""
        if pilots := self.radio.pilot_symbols:
            return np.full_like(self.power, self.radio.noise_power_w / (2 * pilots))
        return self.power * (0 if self.radio.csi_error_db is None else db_to_ratio(self.radio.csi_error_db))

    def expected(self) -> Knowledge:
        """Return the belief before anything is measured, whose gains are root mean squares."""
        powers, kept = self._eigenvalues()
        along, across = np.moveaxis(powers * kept, 2, 0)
        vectors = self.rays * np.sqrt((along - across).clip(min=0) / self.radio.antennas)[..., None]
        return self._with_errors(Knowledge(vectors, across), kept)

    def estimated(self, raw: Matrix) -> Knowledge:
        """Return the linear estimate of least mean square error, from ĥ = h + e."""
        kept = self._eigenvalues()[1]
        along = self.rays * (np.vecdot(self.rays, raw) / self.radio.antennas)[..., None]
        return self._with_errors(Knowledge(kept[..., :1] * along + kept[..., 1:] * (raw - along)), kept)

    def _eigenvalues(self) -> tuple[Matrix, Matrix]:
        """Return the powers along the ray and across it, and the share of each that an estimate keeps."""
        across = self.power * (1 - self.direct_share)
        powers = np.stack([across + self.radio.antennas * self.power * self.direct_share, across], axis=2)
        return powers, powers / (powers + self.error_power[..., None]) if self.radio.estimates else np.ones(2)

    def _with_errors(self, known: Knowledge, kept: Matrix) -> Knowledge:
        errors = kept * self.error_power[..., None]
        return replace(known, rays=self.rays, errors=errors) if self.radio.estimates else known
