"""`planner.bias-weight`: plans minimise λ · bias + noise, and report the true error."""

from dataclasses import replace

import numpy as np
import pytest

from tests.strategy.planners.support import START, make_problem, plan, score_db, villages
from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.strategy.planners import ANALOGUE
from uavfl.strategy.settings import PlannerSettings


@pytest.mark.parametrize("strategy", ANALOGUE)
def test_a_weight_of_100_plans_as_for_20_db_less_noise(strategy):
    quick = PlannerSettings(max_iterations=2)
    quiet = villages(3, devices=8, flight=FlightSettings(slot_seconds=6), planner=quick)
    loud = replace(quiet, radio=RadioSettings(noise_dbm=-70))
    weight = loud.radio.noise_power_w / quiet.radio.noise_power_w
    weighted = replace(loud, planner=quick.model_copy(update={"bias_weight": weight}))
    flown, wanted = plan(strategy, weighted), plan(strategy, quiet)
    assert weighted.objective_db(flown) == pytest.approx(quiet.nmse_db(wanted), abs=0.01)
    assert weighted.nmse_db(flown) == pytest.approx(score_db(strategy, loud, flown))
    assert weighted.nmse_db(flown) > weighted.objective_db(flown)


@pytest.mark.parametrize("weight", [0.1, 1, 1000])
def test_ones_own_plan_delivers_the_share_of_a_weight_that_the_closed_form_gives(weight):
    problem = make_problem(
        START[None],
        UpdateStats(np.ones(1), np.eye(1)),
        radio=RadioSettings(noise_dbm=-60),
        planner=PlannerSettings(bias_weight=weight),
    )
    gain_sq = 1e-6 * 0.32 / 50**2
    delivered = problem.plan(np.array([START, START])).zeta[0] * np.sqrt(gain_sq)
    assert delivered == pytest.approx(weight * gain_sq / (weight * gain_sq + 1e-9 / 2))
