"""Differential privacy from the receiver's noise, for a whole device.

A device sends D real numbers x with ‖x‖² ≤ D. Against its sending zeros, a round is a Gaussian mechanism with

    μ² = D · Σ_n A[n]² ‖h[n]‖² / (σ²/2),

where h[n] is its true channel to all antennas in slot n. Rounds compose by adding μ², and ε solves
δ = Φ(μ/2 − ε/μ) − e^ε Φ(−μ/2 − ε/μ) (Dong, Roth and Su, 2022; arXiv:1905.02383).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator
from scipy import optimize, special

from uavfl.channel.signals import Normalised
from uavfl.core.arrays import Vector
from uavfl.core.settings import Section, setting

CLIP = "privacy-clip"  # The key of a message's config by which the server asks for a bounded signal.
MARGIN = 1 - 1e-6  # Keeps rounding from taking a signal past its bound, or a device past its budget.
RESERVE = 0.05  # Of a turn. A device keeps that back for turns that nobody expects.
FAR = 38  # So many standard deviations out, a Gaussian's tail is lost to rounding.


class PrivacySettings(Section):
    """[Differential privacy](privacy.md) from the receiver's noise, for each whole device."""

    clip: float | None = setting(
        None, "C: a signal's norm is clipped to this, and the run reports ε", ge=1e-9, le=1e9
    )
    epsilon: float | None = setting(
        None, "A budget that every device keeps to over the whole run", ge=1e-3, le=1e9
    )
    delta: float = setting(1e-5, "δ, at which ε is given", ge=1e-100, le=0.5)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.epsilon and not self.clip:
            raise ValueError("privacy.epsilon needs privacy.clip, as only a bounded signal has an ε")
        return self


def clipped(signal: Vector, clip: float) -> Normalised:
    """Return √D · signal / C, clipped to the norm √D. The two scalars that undo that say nothing of it."""
    values, std = signal.astype(np.float64), clip / math.sqrt(signal.size)
    values *= MARGIN / (std * max(float(np.linalg.norm(values)) / clip, 1))
    return Normalised(values.astype(np.float32), 0.0, std)


def epsilon_of(mu: float, delta: float) -> float:
    """Return the least ε for which a Gaussian mechanism is (ε, δ)-private."""

    def excess(z: float) -> float:
        """In terms of z = ε/μ − μ/2, nothing overflows."""
        return special.ndtr(-z) - math.exp(-z * z / 2) * special.erfcx((z + mu) / math.sqrt(2)) / 2 - delta

    least = max(-mu / 2, -FAR)
    return 0.0 if mu == 0 or excess(least) <= 0 else mu * (optimize.brentq(excess, least, FAR) + mu / 2)


def mu_of(epsilon: float, delta: float) -> float:
    """Undo `epsilon_of`."""
    return optimize.brentq(lambda mu: epsilon_of(mu, delta) - epsilon, 0, 2 * math.sqrt(epsilon) + FAR)


@dataclass
class Accountant:
    """Holds the μ² that each device has `spent`, in a run of so many rounds."""

    settings: PrivacySettings
    rounds: int
    spent: Vector

    @property
    def epsilon(self) -> float:
        """So far, of the worst-off device."""
        return epsilon_of(math.sqrt(self.spent.max()), self.settings.delta)

    @property
    def is_exhausted(self) -> bool:
        """Whether some device has nothing left, as when a finished run is extended."""
        return bool(self.spent.max() > MARGIN * self._budget)

    def allowance(self, devices: Vector, round_number: int, later_turns: Vector | None = None) -> Vector:
        """Return the μ² that these devices may spend in a round: an equal share of what each has left.

        That is shared with all later rounds, unless `later_turns` says in how many of them each will send.
        """
        later = max(self.rounds - round_number, 0)
        turns = later if later_turns is None else np.minimum(later_turns + RESERVE, later)
        return (self._budget - self.spent[devices]) / (1 + turns)

    def charge(self, devices: Vector, cost: Vector) -> None:
        """Add a round's μ²."""
        self.spent = self.spent + np.bincount(devices, cost, len(self.spent))

    @cached_property
    def _budget(self) -> float:
        epsilon = self.settings.epsilon
        return (MARGIN * mu_of(epsilon, self.settings.delta)) ** 2 if epsilon else math.inf
