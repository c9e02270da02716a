"""The baselines against closed forms and brute force."""

from dataclasses import replace

import numpy as np
import pytest

from tests.strategy.planners.support import START, free_space_gains, make_problem, plan, score_db, villages
from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.settings import RadioSettings
from uavfl.strategy.optimisation.tours import fly_and_hover, short_loop

ALONE = UpdateStats(np.ones(1), np.eye(1))


@pytest.mark.parametrize(
    ("strategy", "slots"), [("static", 1), ("static-inversion", 1), ("static-repeat", 120)]
)
def test_one_device_below_a_mast_has_the_wiener_error(strategy, slots):
    problem = make_problem(np.zeros((1, 2)), ALONE)
    snr = 2 * slots * 1e-6 * 0.32 / 50**2 / 1e-12
    assert score_db(strategy, problem, plan(strategy, problem)) == pytest.approx(-10 * np.log10(1 + snr))


@pytest.mark.parametrize("gain_db", [-60, -75, -90])
@pytest.mark.parametrize(("strategy", "slots"), [("static", 1), ("static-repeat", 120)])
def test_a_mast_has_the_closed_form_for_independent_updates(strategy, slots, gain_db):
    """Cao, Zhu, Xu and Huang (2020)."""
    problem = villages(2, radio=RadioSettings(gain_db=gain_db))
    weights = problem.stats.weights
    problem = replace(problem, stats=UpdateStats(weights, np.eye(20)))
    flown = plan(strategy, problem)
    gains = free_space_gains(problem, flown.path)[:, 0]
    order = np.argsort(gains / weights)
    zeta = max((weights * gains)[order].cumsum() / (1e-12 / 2 / slots + (gains**2)[order].cumsum()))
    assert flown.zeta == pytest.approx(np.full(slots, zeta / slots), rel=1e-5)
    assert flown.amplitude[:, 0] == pytest.approx(np.minimum(1, weights / (gains * zeta)), rel=1e-5)


def test_a_mast_stays_put_when_devices_are_absent():
    problem = replace(villages(0), centre=np.array([5.0, 7.0]))
    assert (plan("static", problem).path == [5, 7]).all()


@pytest.mark.parametrize("gain_db", [-60, -75, -90])
def test_inversion_has_the_best_threshold(gain_db):
    problem = villages(1, radio=RadioSettings(gain_db=gain_db))
    flown = plan("static-inversion", problem)
    gains = free_space_gains(problem, flown.path)

    def error_db(threshold):
        amplitude = (gains >= threshold) * problem.stats.weights[:, None] / gains
        return problem.nmse_db(problem.plan(flown.path, amplitude / amplitude.max()))

    assert score_db("static-inversion", problem, flown) == pytest.approx(min(map(error_db, gains[:, 0])))


def test_the_circle_is_one_and_finds_devices_that_stand_on_one():
    centre = START + np.array([-400, 300])
    angles = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    positions = centre + 500 * np.column_stack([np.cos(angles), np.sin(angles)])
    flown = plan("uav-circle", make_problem(positions, UpdateStats(np.ones(8), np.eye(8))))
    middle = flown.path[1:].mean(axis=0)
    assert np.ptp(np.linalg.norm(flown.path - middle, axis=1)) < 1e-6
    assert np.linalg.norm(middle - centre) < 10


def test_a_loop_round_a_convex_shape_follows_its_rim():
    corners = np.exp(2j * np.pi * np.arange(1, 9) / 9) - 1
    loop = short_loop(np.random.default_rng(0).permutation(corners))
    assert np.abs(np.diff(loop)) == pytest.approx(2 * np.sin(np.pi / 9))


def test_a_tour_flies_at_full_speed_and_hovers_for_the_rest():
    assert fly_and_hover(np.array([0, 100j, 0]), 6, 50) == pytest.approx([0, 50j, 100j, 100j, 100j, 50j, 0])


def test_a_tour_that_is_too_long_shrinks_towards_the_start():
    assert fly_and_hover(np.array([0, 900j, 0]), 4, 50) == pytest.approx([0, 50j, 100j, 50j, 0])
