"""Runs of a set emulated time, with pauses."""

import numpy as np
import pytest

import uavfl
from tests import toys
from tests.runs import numbers, train
from uavfl.presets import PRESETS
from uavfl.server.config.loading import load_settings
from uavfl.server.store.folder import RunFolder

TIMED = {key: value for key, value in toys.SETTINGS.items() if key != "rounds"} | {
    "train.model": "mlp",
    "flight.seconds": 12,
    "flight.updates": 3,
    "flight.pause-seconds": 0.5,
}


@pytest.mark.parametrize(
    ("strategy", "updates", "rounds"),
    [
        ("error-free", 1, 6000),
        ("fedavg", 20, 6000),
        ("static", 20, 6000),
        ("static-repeat", 1, 99),
        ("static-repeat", 20, 1714),
        *(("uav-segments", *pair) for pair in ((1, 99), (3, 292), (5, 480), (20, 1714), (60, 4000))),
    ],
)
def test_the_rounds_in_12000_slots_are_the_journals(strategy, updates, rounds):
    settings, _ = load_settings(PRESETS["journal"] | {"strategy": strategy, "flight.updates": updates})
    assert settings.rounds == rounds


def test_a_run_is_given_more_time_as_it_is_given_more_rounds(tmp_path):
    for name, seconds in (("whole", 23), ("extended", 10)):
        uavfl.run(settings=TIMED | {"emulated-seconds": seconds}, out=tmp_path / name, report=False)
    uavfl.resume(tmp_path / "extended", {"emulated-seconds": 23}, report=False)
    whole = RunFolder(tmp_path / "whole")
    assert [row["emulated_seconds"] for row in whole.rows()] == [4.5, 9, 13.5, 18, 22.5]
    assert numbers(RunFolder(tmp_path / "extended")) == numbers(whole)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"emulated-seconds": 4}, "takes 4.5 s"),
        ({"emulated-seconds": 40, "rounds": 2}, "not both"),
        ({"flight.updates": 5}, "Take 4 or 6"),
        (
            {"strategy": "uav-stream", "flight.pause-seconds": 10, "flight.energy-budget-j": 5000},
            "least workable",
        ),
    ],
)
def test_what_cannot_be_flown_is_refused(tmp_path, settings, cause):
    with pytest.raises(uavfl.InputError, match=cause):
        uavfl.run(settings=TIMED | settings, out=tmp_path / "run")


@pytest.mark.parametrize("dropout", [0, 0.8])
def test_the_battery_pays_for_pauses_and_for_rounds_that_nobody_replies_in(tmp_path, dropout):
    def hover(problem):
        return problem.plan(np.tile(problem.start, (13, 1)), np.ones((len(problem.positions), 12)))

    settings = TIMED | {"strategy": hover, "rounds": 9, "faults.dropout": dropout}
    rows = train(tmp_path / "run", settings)[0].rows()
    assert rows[0]["devices"]
    assert any(row["devices"] == 0 for row in rows) == bool(dropout)
    assert [row["uav_energy_j"] for row in rows] == pytest.approx([168.48 * 4.5] * 9, rel=1e-4)


def test_a_flight_that_begins_in_silence_leaves_the_start_and_is_paid_for(tmp_path):
    def out_and_back(problem):
        path = problem.start + np.outer(6 - np.abs(np.arange(-6, 7)), [10, 0])
        return problem.plan(path, np.ones((len(problem.positions), 12)))

    settings = TIMED | {"strategy": out_and_back, "rounds": 6, "faults.dropout": 0.9}
    folder, warnings = train(tmp_path / "run", settings | {"flight.energy-budget-j": 1000})
    rows = folder.rows()
    assert rows[0]["devices"] == 0
    assert np.array_equal(folder.plan(1).path[0], folder.site.start)
    # Four seconds at 10 m/s, and half a second's hover.
    assert [row["uav_energy_j"] for row in rows] == pytest.approx([126.03 * 4 + 168.48 / 2] * 6, rel=1e-3)
    assert [row["over_budget"] for row in rows] == [1, None, None] * 2
    assert any("energy-budget-j" in warning for warning in warnings)
