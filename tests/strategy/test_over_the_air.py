from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

import uavfl
from tests import toys
from tests.runs import model, numbers, train
from uavfl.core.errors import RunError
from uavfl.strategy.planners import PLANNERS
from uavfl.strategy.planners.static import plan_static_repeat

IMPAIRMENTS = [
    {"radio.terrain": "urban"},
    {"radio.fading": "rayleigh"},
    {"radio.fading": "rician"},
    {"radio.phase-error-deg": 20},
    {"planner.correlation": "identity"},
    {"planner.correlation": "sketch"},
    {
        "radio.terrain": "suburban",
        "radio.fading": "rician",
        "radio.phase-error-deg": 10,
        "faults.dropout": 0.3,
    },
]


def assert_as_predicted(folder):
    for row in folder.rows():
        assert row["nmse_db"] == pytest.approx(row["predicted_nmse_db"], abs=0.2)


@pytest.mark.parametrize("strategy", PLANNERS)
def test_the_measured_error_is_the_predicted_one(tmp_path, strategy):
    settings = {"strategy": strategy, "rounds": 2, "planner.max-iterations": 3}
    assert_as_predicted(train(tmp_path / "run", settings)[0])


@pytest.mark.parametrize("strategy", ["static", "uav-joint"])
@pytest.mark.parametrize("impairment", IMPAIRMENTS, ids=str)
def test_it_is_so_under_each_impairment(tmp_path, strategy, impairment):
    assert_as_predicted(train(tmp_path / "run", {"strategy": strategy, "rounds": 2} | impairment)[0])


def test_with_30_percent_dropout_the_cnn_still_learns(tmp_path):
    settings = {"data.name": "mnist-sample", "train.model": "cnn", "train.steps": 5, "rounds": 10}
    folder, warnings = train(tmp_path / "run", settings | {"faults.dropout": 0.3, "eval-every": 10})
    assert_as_predicted(folder)
    assert 0.5 < np.mean([row["devices"] / 6 for row in folder.rows()]) < 0.9
    assert folder.rows()[-1]["accuracy"] > 0.75
    assert not warnings


def test_nothing_is_learnt_through_a_dead_link(tmp_path):
    dead, _ = train(tmp_path / "dead", {"radio.gain-db": -150})
    alive, _ = train(tmp_path / "alive")
    assert [row["nmse_db"] for row in dead.rows()] == pytest.approx([0] * 3, abs=0.01)
    assert dead.rows()[-1]["loss"] == pytest.approx(dead.rows()[0]["loss"], rel=0.01)
    assert alive.rows()[-1]["loss"] < dead.rows()[-1]["loss"] / 5


def test_the_model_misses_the_error_free_one_by_the_recorded_error(tmp_path):
    def weights(name, settings):
        folder, _ = train(tmp_path / name, {"rounds": 1, "radio.gain-db": -90} | settings)
        return folder, torch.cat([tensor.ravel() for tensor in model(folder).values()]).double()

    arrays = uavfl.flower(settings=toys.SETTINGS).initial_arrays
    initial = torch.cat([tensor.ravel() for tensor in arrays.to_torch_state_dict().values()]).double()
    _, ideal = weights("ideal", {"strategy": "error-free"})
    folder, noisy = weights("noisy", {})
    nmse = ((noisy - ideal) ** 2).mean() / (ideal - initial).var()
    assert 10 * np.log10(nmse.item()) == pytest.approx(folder.rows()[0]["nmse_db"], abs=0.01)


def test_only_the_oracle_shows_the_planner_the_true_correlation(tmp_path):
    seen = {}
    for kind in ("exact", "identity", "sketch"):

        def spy(problem, kind=kind):
            seen[kind] = problem
            return plan_static_repeat(problem)

        folder, _ = train(tmp_path / kind, {"strategy": spy, "planner.correlation": kind, "rounds": 1})
    truth, estimate = seen["exact"].stats.correlation, seen["sketch"].stats.correlation
    assert np.array_equal(seen["identity"].stats.correlation, np.eye(6))
    # The estimate is off by the sampling noise of 256 numbers, in every entry.
    assert (
        1e-5 < np.abs(estimate - truth)[~np.eye(6, dtype=bool)].min() < np.abs(estimate - truth).max() < 0.25
    )
    assert folder.rows()[0]["side_traffic_share"] < 0.01
    # Nothing else in a problem depends on the updates.
    assert all(
        np.array_equal(problem.stats.weights, seen["exact"].stats.weights) for problem in seen.values()
    )
    assert all(problem.last_path is None and not problem.memory for problem in seen.values())


def test_a_planner_cannot_bend_the_record(tmp_path):
    def vandal(problem):
        plan = plan_static_repeat(problem)
        problem.stats.weights[:], problem.stats.correlation[:], problem.positions[:] = 0, 0, 0
        return plan

    assert numbers(train(tmp_path / "a", {"strategy": vandal})[0]) == numbers(train(tmp_path / "b")[0])


def test_a_plan_that_breaks_the_speed_limit_stops_the_run(tmp_path):
    def jump(problem):
        return problem.plan(np.array([problem.start, problem.start + 51, problem.start]))

    with pytest.raises(RunError, match="speed limit"):
        train(tmp_path / "run", {"strategy": jump})


def test_energy_is_accounted_and_a_broken_budget_is_reported(tmp_path):
    def hover(problem):
        plan = problem.plan(np.tile(problem.start, (121, 1)), np.ones((6, 120)))
        return replace(plan, warning="I only hover.")

    settings = {"strategy": hover, "rounds": 1, "flight.energy-budget-j": 20_000, "radio.symbol-rate-hz": 1e4}
    folder, warnings = train(tmp_path / "run", settings)
    (row,) = folder.rows()
    assert row["uav_energy_j"] == pytest.approx(168.48 * 120, rel=1e-4)
    assert row["device_energy_j"] == pytest.approx(6 * 120 * 0.64 * (40_029 / 2) / 1e4, rel=1e-4)
    assert (row["airtime_seconds"], row["over_budget"]) == (120, 1)
    for expected, warning in zip(
        ["only hover", "energy-budget-j", "more than a slot"], warnings, strict=True
    ):
        assert expected in warning


def test_tied_and_frozen_parameters_stay_so(tmp_path):
    def tied():
        first, second, last = nn.Linear(20, 20), nn.Linear(20, 20), nn.Linear(20, 4)
        second.weight = first.weight
        nn.init.constant_(last.bias.requires_grad_(False), 0.3)
        return nn.Sequential(first, second, last)

    state = model(train(tmp_path / "run", {"train.model": tied, "radio.gain-db": -90})[0])
    assert torch.equal(state["0.weight"], state["1.weight"])
    assert torch.equal(state["2.bias"], torch.full((4,), 0.3))
