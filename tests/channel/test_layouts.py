from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from uavfl.channel.layouts import cluster, uniform_layout, village_layout
from uavfl.channel.settings import PAPER_START_M, DeviceSettings
from uavfl.core.randomness import stream


def test_a_uniform_layout_is_uniform_over_the_square():
    positions = uniform_layout(DeviceSettings(count=5000), stream(0, "layout"))
    assert stats.kstest(positions.ravel(), stats.uniform(-1000, 2000).cdf).pvalue > 0.001


@pytest.mark.parametrize("seed", range(10))
def test_the_papers_flight_can_visit_every_village(seed):
    positions, _ = village_layout(DeviceSettings(count=4, spread_m=0), stream(seed, "layout"))
    loops = np.array([[PAPER_START_M, *order, PAPER_START_M] for order in permutations(positions)])
    assert np.linalg.norm(np.diff(loops, axis=1), axis=2).sum(axis=1).min() <= 120 * 50


def test_villages_have_the_stated_spread():
    positions, villages = village_layout(DeviceSettings(count=4000), stream(0, "layout"))
    np.testing.assert_allclose([positions[villages == v].std(axis=0) for v in range(4)], 60, rtol=0.1)


@pytest.mark.parametrize(("count", "villages"), [(1, 4), (3, 4), (22, 4), (20, 1), (200, 100)])
def test_villages_are_equal_in_size_and_inside_the_square(count, villages):
    positions, labels = village_layout(DeviceSettings(count=count, villages=villages), stream(0, "layout"))
    sizes = np.bincount(labels)
    assert (sizes.size, sizes.sum()) == (min(count, villages), count)
    assert np.ptp(sizes) <= 1
    assert np.abs(positions).max() <= 1000


@pytest.mark.parametrize("seed", range(5))
def test_clustering_finds_distinct_villages_again(seed):
    positions, villages = village_layout(DeviceSettings(spread_m=20), stream(seed, "layout"))
    found = cluster(positions, 4)
    assert len(set(found)) == len(set(zip(found, villages, strict=True))) == 4


@pytest.mark.parametrize(("spots", "groups"), [([[1, 1]], 1), ([[1, 1]] * 5, 1), ([[0, 0], [9, 9]] * 3, 2)])
def test_there_are_no_more_groups_than_spots(spots, groups):
    assert set(cluster(np.array(spots, float), 4)) == set(range(groups))
