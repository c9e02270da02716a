"""Blocking by place: the fields' distribution, and what they may depend on."""

import numpy as np
import pytest
from scipy import special, stats

from uavfl.channel.blocking import place_quantiles
from uavfl.channel.link import Link
from uavfl.channel.settings import RadioSettings
from uavfl.channel.site import Site

LINK = Link(RadioSettings(terrain="urban", blocking="by-place"), altitude_m=50)
CROWD = Site((), np.zeros((10_000, 2)), np.zeros(10_000, int), np.zeros(2))


def test_a_field_is_gaussian_and_forgets_over_50_m():
    distances_m = np.array([0, 5, 25, 50, 100, 1000])
    points = np.outer(distances_m, [0.6, 0.8]) + 12_345
    fields = special.ndtri(np.vstack([place_quantiles(seed, 200, points) for seed in range(50)]))
    assert stats.kstest(fields[:, 3], "norm").pvalue > 0.001
    assert np.corrcoef(fields.T)[0] == pytest.approx(np.exp(-distances_m / 50), abs=0.04)


def test_the_share_of_clear_links_is_the_terrains():
    gains = LINK.measure(CROWD, np.array([[0, 0], [158, 0]]), seed=0, round_number=1)
    lost_db, counts = np.unique(20 * np.log10(LINK.free_space(np.array(158**2)) / gains), return_counts=True)
    assert lost_db == pytest.approx([1, 20])
    assert stats.binomtest(counts[0], 10_000, 0.2708).pvalue > 0.001


def test_a_link_depends_on_the_place_and_the_seed_but_not_on_the_round_or_the_way_there():
    there = LINK.measure(CROWD, np.array([[0, 0], [158, 0]]), seed=0, round_number=1)
    way = np.array([[9, 9], [0, 158], [158, 0], [158, 0]])
    later = LINK.measure(CROWD, way, seed=0, round_number=7)
    assert (later[:, 1:] == there).all()
    assert (later[:, :1] != there).mean() > 0.3
    assert (LINK.measure(CROWD, way, seed=1, round_number=7)[:, 1:] != there).mean() > 0.3


def test_blocking_by_place_is_never_drawn_afresh_by_mistake():
    with pytest.raises(ValueError, match="by place"):
        LINK.draw_magnitudes(np.ones((2, 2)), np.random.default_rng(0))
