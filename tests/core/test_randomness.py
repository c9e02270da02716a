from itertools import product

import numpy as np

from uavfl.core.randomness import draw_seed, stream


def test_a_stream_repeats_whatever_was_drawn_in_between():
    first = draw_seed(stream(3, "noise", 2, 1))
    stream(3, "noise", 2, 1).random(100)
    assert draw_seed(stream(3, "noise", 2, 1)) == first


def test_streams_that_differ_in_any_part_are_uncorrelated():
    keys = product([0, 1], ["noise", "layout"], [0, 1], [0, 1])
    draws = np.array([stream(*key).normal(size=10_000) for key in keys])
    np.testing.assert_allclose(np.corrcoef(draws), np.eye(16), atol=0.04)
