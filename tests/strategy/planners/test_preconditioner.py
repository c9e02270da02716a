"""The banded solve inside each descent, against the balance of forces that it must reach."""

import numpy as np
import pytest

from uavfl.strategy.optimisation.preconditioner import Stiffness, solve_banded_moves


def random_resistance(rng, shape):
    mean = rng.lognormal(0, 2, shape)
    return Stiffness(mean, mean * rng.uniform(0, 0.99, shape) * np.exp(2j * np.pi * rng.random(shape)))


def force(resistance, moves):
    return resistance.mean * moves + resistance.skew * moves.conj()


@pytest.mark.parametrize(("chains", "length"), [(1, 1), (3, 1), (1, 2), (4, 30)])
def test_the_forces_on_every_bead_balance(chains, length):
    rng = np.random.default_rng(length)
    beads, springs = (random_resistance(rng, (chains, count)) for count in (length, length + 1))
    forces = rng.normal(size=(chains, 2 * length)).view(complex)
    moves = solve_banded_moves(beads, springs, forces)
    pulls = force(springs, np.diff(moves, prepend=0, append=0))
    assert force(beads, moves) - np.diff(pulls) == pytest.approx(forces)


def test_a_chain_with_no_balance_is_refused():
    beads, springs = (Stiffness(-np.ones((1, count)), np.zeros((1, count), complex)) for count in (2, 3))
    with pytest.raises(np.linalg.LinAlgError, match="positive definite"):
        solve_banded_moves(beads, springs, np.ones((1, 2), complex))
