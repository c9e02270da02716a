"""One-bit majority vote (Zhu, Du, Gündüz and Huang, 2021; arXiv:2001.05713).

Device m sends x_m = sign(g_m). The server receives Σ b_m x_m + noise, and steps along the sign of that.
Votes are weighted by examples, b_m, so devices with equal data have the paper's equal votes.
"""

import numpy as np
from pydantic import PositiveFloat

from uavfl.core.arrays import Vector
from uavfl.strategy.scheme import Device, Received, Scheme, Server

TIE_DIGITS = 6  # Signals have single precision, so on an ideal link a tied vote is not exactly zero.


class SignVote(Scheme):
    """Every weight moves by `step` times the learning rate in each round."""

    step: PositiveFloat = 0.02

    def encode(self, update: Vector, device: Device) -> Vector:
        return np.sign(update)

    def decode(self, received: Received, server: Server) -> Vector:
        return self.step * np.sign(received.mean.round(TIE_DIGITS))
