"""`uav-direct` and `uav-joint` on fresh layouts, from round to round, and in the field."""

from dataclasses import replace

import numpy as np
import pytest

from tests.strategy.planners.support import SEARCHES, case, case_plan, plan, random_stats, score_db, villages
from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.channel.sketch import count_sketch, estimate_correlation
from uavfl.strategy.planners import joint


def after(flown, problem):
    return replace(problem, last_path=flown.path, memory=flown.memory)


@pytest.mark.parametrize("seed", range(5))
def test_joint_beats_the_strongest_rivals_on_fresh_villages(seed):
    problem = villages(seed)
    joint_db, *rivals_db = (
        score_db(strategy, problem, plan(strategy, problem))
        for strategy in ("uav-joint", "uav-direct", "static-repeat")
    )
    assert joint_db < min(rivals_db)


@pytest.mark.parametrize("name", ["iid-late", "classes", "village-skew", "scattered"])
def test_direct_beats_the_papers_planner_when_a_step_is_longer_than_coverage_is_wide(name):
    problem = replace(case(name), flight=FlightSettings(slot_seconds=12))
    direct_db, sca_db = (score_db(one, problem, plan(one, problem)) for one in ("uav-direct", "uav-sca"))
    assert direct_db < sca_db - 2


def test_a_warm_joint_plan_keeps_up_while_updates_change_and_devices_drop_out():
    everyone, rng = villages(0), np.random.default_rng(0)
    flown, searches = plan("uav-joint", everyone), []
    for _ in range(8):
        positions = everyone.positions[rng.random(20) > 0.2]
        problem = replace(everyone, positions=positions, stats=random_stats(rng, len(positions)))
        flown = plan("uav-joint", after(flown, problem))
        searches.append(flown.notes["search"])
        assert score_db("uav-joint", problem, flown) < problem.nmse_db(plan("uav-joint", problem)) + 0.5
    assert searches.count("warm") > searches.count("stale")


@pytest.mark.parametrize("strategy", SEARCHES)
def test_the_same_round_again_is_warm_and_no_worse(strategy):
    problem, cold = case("classes"), case_plan(strategy, "classes")
    warm = plan(strategy, after(cold, problem))
    assert (cold.notes["search"], warm.notes["search"]) == ("cold", "warm")
    assert score_db(strategy, problem, warm) <= problem.nmse_db(cold) + 1e-6


@pytest.mark.parametrize("strategy", SEARCHES)
def test_a_path_made_for_other_villages_is_left_behind(strategy):
    problem = case("classes")
    flown = plan(strategy, after(case_plan(strategy, "iid-late"), problem))
    assert score_db(strategy, problem, flown) < problem.nmse_db(case_plan(strategy, "classes")) + 0.5


@pytest.mark.parametrize(
    "memory", [{"lead_db": 30.0, "age": 0}, {"lead_db": 0.0, "age": joint.EFFORT.stale_rounds}]
)
def test_a_path_that_has_lost_its_lead_or_grown_old_is_searched_again(memory):
    last_path = case_plan("uav-joint", "classes").path
    flown = plan("uav-joint", replace(case("classes"), last_path=last_path, memory=memory))
    assert (flown.notes["search"], flown.memory["age"]) == ("stale", 0)


@pytest.mark.parametrize("strategy", SEARCHES)
def test_planning_for_the_terrain_beats_planning_for_free_space(strategy):
    urban = replace(case("classes"), radio=RadioSettings(terrain="urban", fading="rayleigh"))
    unaware = case_plan(strategy, "classes")
    assert urban.nmse_db(plan(strategy, urban)) < urban.nmse_db(urban.plan(unaware.path, unaware.amplitude))


@pytest.mark.parametrize("strategy", SEARCHES)
@pytest.mark.parametrize("name", ["iid-late", "classes", "village-skew"])
def test_a_sketch_loses_under_a_decibel_to_the_oracle(strategy, name):
    problem = case(name)
    independent = np.linalg.qr(np.random.default_rng(0).normal(size=(39_408, 20)))[0].T
    updates = np.linalg.cholesky(problem.stats.correlation) @ independent
    estimate = estimate_correlation(np.array([count_sketch(update, 256, 0) for update in updates]))
    flown = plan(strategy, replace(problem, stats=UpdateStats(problem.stats.weights, estimate)))
    assert score_db(strategy, problem, flown) < problem.nmse_db(case_plan(strategy, name)) + 1
