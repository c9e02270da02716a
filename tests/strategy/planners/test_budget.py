"""Planning within an energy budget."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tests.strategy.planners.support import SEARCHES, case, case_plan, plan, score_db, villages
from uavfl.channel.energy import flight_energy_j
from uavfl.channel.settings import FlightSettings
from uavfl.core.errors import InputError
from uavfl.strategy.optimisation.constraints import FlightLimits
from uavfl.strategy.optimisation.coverage import CoverageObjective
from uavfl.strategy.optimisation.power_control import PowerControlObjective
from uavfl.strategy.planners.checks import breaks_budget

HOVER_W, AT_10_MPS_W = 168.48, 126.03  # From the model of Zeng, Xu and Zhang.


def with_budget(problem, budget_j):
    return replace(problem, flight=problem.flight.model_copy(update={"energy_budget_j": budget_j}))


@pytest.mark.parametrize(
    ("strategy", "kind"), [("uav-direct", CoverageObjective), ("uav-joint", PowerControlObjective)]
)
@pytest.mark.parametrize("name", ["classes", "short-flight", "scattered"])
def test_half_the_energy_is_kept_to_and_beats_the_free_flight_shrunk_to_fit(strategy, kind, name):
    free = case_plan(strategy, name).path
    budget_j = flight_energy_j(free, 1) / 2
    problem = with_budget(case(name), budget_j)
    flown = plan(strategy, problem)
    shrunk = (problem.start + scale * (free - problem.start) for scale in np.linspace(1, 0, 500))
    rival = kind(problem).plan(next(path for path in shrunk if flight_energy_j(path, 1) <= budget_j))
    assert flight_energy_j(flown.path, 1) <= budget_j
    assert score_db(strategy, problem, flown) < problem.nmse_db(rival)
    assert not breaks_budget(plan(strategy, replace(problem, last_path=free)), problem.flight)


@pytest.mark.parametrize("strategy", SEARCHES)
@pytest.mark.parametrize(
    ("slots", "power_w"), [(1, HOVER_W), (2, AT_10_MPS_W), (3, AT_10_MPS_W), (31, AT_10_MPS_W)]
)
def test_an_impossible_budget_is_refused_with_the_least_that_works(strategy, slots, power_w):
    problem = villages(0, flight=FlightSettings(seconds=slots))
    with pytest.raises(InputError, match="energy-budget-j") as refusal:
        plan(strategy, with_budget(problem, 0.99 * slots * power_w))
    least_j = int(re.search(r"(\d+) J", str(refusal.value))[1])
    assert least_j == pytest.approx(slots * power_w, abs=1)
    flown = plan(strategy, with_budget(problem, least_j))
    assert flight_energy_j(flown.path, 1) <= least_j
    assert score_db(strategy, problem, flown) < 1e-9


@pytest.mark.parametrize("seed", range(30))
def test_any_track_is_repaired_and_then_left_alone(seed):
    rng = np.random.default_rng(seed)
    slots, speed_mps = int(rng.integers(2, 30)), rng.uniform(11, 60)
    budget_j = slots * AT_10_MPS_W * (1 + 10 ** rng.uniform(-3, 1))
    limits = FlightLimits(
        FlightSettings(seconds=slots, max_speed_mps=speed_mps, energy_budget_j=budget_j), slots
    )
    tracks = rng.normal(size=(6, 2 * slots + 2)).view(complex) * np.array([0, 1, 5, 20, 100, 1e4])[:, None]
    tracks[:, [0, -1]] = 0
    repaired = limits.repair(tracks)
    assert (repaired[:, [0, -1]] == 0).all()
    assert np.abs(np.diff(repaired)).max() <= speed_mps + 1e-9
    for track in repaired:
        assert flight_energy_j(np.column_stack([track.real, track.imag]), 1) <= budget_j * (1 + 1e-12)
    assert np.abs(limits.repair(repaired) - repaired).max() < 1e-2
