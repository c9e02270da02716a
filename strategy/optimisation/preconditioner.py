"""How chains of beads and springs in the plane give way to forces."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbsv

from uavfl.core.arrays import Matrix


class Stiffness(NamedTuple):
    """A move z meets the force mean · z + skew · z̄: a symmetric 2 × 2 matrix, written for complex numbers.

    It is stiffest along ±√skew, and positive definite while |skew| < mean.
    """

    mean: Matrix
    skew: Matrix


def solve_banded_moves(
    beads: Stiffness, springs: Stiffness, forces: Matrix, bending: Sequence[Matrix] = ()
) -> Matrix:
    """Return how far each bead moves. A row is a chain, with one more spring than beads, and both ends fixed.

    The chains are laid end to end for one LAPACK call. `bending` is a further resistance, alike in every
    direction: its diagonal, and the two below.
    """
    mean = beads.mean + springs.mean[:, 1:] + springs.mean[:, :-1]
    skew = beads.skew + springs.skew[:, 1:] + springs.skew[:, :-1]
    link_mean, link_skew = -springs.mean[:, 1:-1], -springs.skew[:, 1:-1]
    # By chain, bead, east or north, and distance below the diagonal.
    depth = 5 if bending else 4
    bands = np.zeros((*forces.shape, 2, depth))
    bands[..., 0, 0], bands[..., 0, 1], bands[..., 1, 0] = mean + skew.real, skew.imag, mean - skew.real
    bands[:, :-1, 0, 2], bands[:, :-1, 1, 2] = link_mean + link_skew.real, link_mean - link_skew.real
    bands[:, :-1, 0, 3] = bands[:, :-1, 1, 1] = link_skew.imag
    for gap, band in enumerate(bending):
        bands[:, : band.shape[1], :, 2 * gap] += band[..., None]
    _, moves, failed = dpbsv(bands.reshape(-1, depth).T, forces.ravel().view(float), lower=1, overwrite_ab=1)
    if failed:
        raise np.linalg.LinAlgError("A chain's resistance is not positive definite.")
    return moves.view(complex).reshape(forces.shape)
