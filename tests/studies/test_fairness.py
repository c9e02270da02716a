"""A study compares what it seems to, or says that it doesn't."""

import shutil

import pytest

import uavfl
from tests import toys
from tests.runs import ROOT
from tests.server.test_startup import flwr_run
from uavfl.server.config.effects import idle_settings
from uavfl.server.config.keys import DEFAULTS
from uavfl.server.config.request import Request
from uavfl.strategy.planners.joint import plan_joint
from uavfl.studies.folder import StudyFolder
from uavfl.studies.grid import grid

QUICK = toys.SETTINGS | {"rounds": 1}


@pytest.mark.parametrize(
    ("strategy", "sweep", "cause"),
    [
        # Flying at the cheapest speed takes 126 W, or 15 kJ in 120 s.
        ("uav-joint", {"flight.energy-budget-j": [60_000, 10_000]}, "least workable budget is 15"),
        (plan_joint, {"flight.energy-budget-j": [20_000], "flight.seconds": [120, 240]}, "no flight of 240"),
        ("fedavg", {"devices.count": [6, 241]}, "240"),
        ("fedavg", {"seed": [5, 0, 1]}, "Seed 1 would count twice"),
    ],
)
def test_a_bad_point_is_refused_before_any_folder_is_made(tmp_path, strategy, sweep, cause):
    with pytest.raises(uavfl.InputError, match=cause):
        uavfl.compare(None, QUICK, strategies=["static", strategy], sweep=sweep, trials=2, out=tmp_path / "s")
    assert not any(tmp_path.iterdir())


def test_so_is_a_single_run(tmp_path):
    with pytest.raises(uavfl.InputError, match="least workable budget"):
        uavfl.run(None, QUICK | {"strategy": "uav-direct", "flight.energy-budget-j": 1}, out=tmp_path / "r")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("key", "value", "idle", "acting"),
    [
        ("data.dirichlet-alpha", 10, {"data.split": "iid"}, {"data.split": "dirichlet"}),
        ("radio.gain-db", -80, {"strategy": "error-free"}, {"strategy": "static"}),
        ("flight.altitude-m", 80, {"strategy": "fedavg"}, {"strategy": "mine:planner"}),
        ("flight.seconds", 80, {"strategy": "static"}, {"strategy": "static-repeat"}),
        ("flight.max-speed-mps", 9, {"strategy": "static-repeat"}, {"strategy": "uav-tour"}),
        ("planner.correlation", "identity", {"strategy": "krum"}, {"strategy": "static"}),
        ("planner.max-iterations", 3, {"strategy": "uav-joint"}, {"strategy": "uav-sca"}),
        ("baseline.server-lr", 1, {"strategy": "fedavgm"}, {"strategy": "fedyogi"}),
        ("devices.spread-m", 5, {"devices.layout": "uniform"}, {}),
        ("devices.area-m", 500, {"devices.file": "site.csv"}, {}),
    ],
)
def test_a_sweep_is_warned_of_unless_it_acts_in_some_run(key, value, idle, acting):
    def warned(*cases):
        runs = [DEFAULTS | case | {key: own} for case in cases for own in (DEFAULTS[key], value)]
        return [text for text in idle_settings(runs) if text.startswith(f"{key} has no effect")]

    assert warned(idle)
    assert not warned(idle, acting)


def test_the_report_names_a_sweep_that_changed_nothing_and_the_table_comes_as_numbers(
    tmp_path, capsys, no_figures
):
    sweep = {"faults.min-replies": [0.1, 0.2], "seed": [0, 2]}
    study = uavfl.compare(None, QUICK, strategies=["error-free"], sweep=sweep, trials=2, out=tmp_path / "s")
    for text in (capsys.readouterr().err, study.report.read_text()):
        assert "Sweeping faults.min-replies had no effect" in text
        assert "Sweeping seed" not in text

    assert [(row["seed"], row["trials"], row["nmse_db"]) for row in study.summary[:2]] == [
        (0, 2, None),
        (2, 2, None),
    ]
    one, two = (row["loss"] for row in study.metrics if (row["faults.min-replies"], row["seed"]) == (0.1, 0))
    assert study.summary[0]["loss"] == pytest.approx((one + two) / 2)
    assert study.summary[0]["loss_margin"] == pytest.approx(12.706 * abs(one - two) / 2, rel=1e-4)


def test_one_run_of_a_study_cannot_be_made_longer(tmp_path):
    study = StudyFolder(shutil.copytree(ROOT / "tests/stored/format-1-study", tmp_path / "study"))
    run = study.runs[0][1]
    with pytest.raises(uavfl.InputError, match="resume the whole study"):
        uavfl.resume(run.path, {"rounds": 9})
    with pytest.raises(uavfl.InputError, match="resume the whole study"):
        flwr_run({"resume": str(run.path), "rounds": 9})


def test_a_strategy_may_have_settings_of_its_own():
    request = Request(None, {"server.lr": 2})
    runs = grid(request, "static, static server.lr=0.5 planner.bias_weight=10", 1, {})
    assert [run.label for run in runs] == ["static", "static server.lr=0.5 planner.bias_weight=10"]
    values = [run.values(request) for run in runs]
    assert [(own["strategy"], own["server.lr"], own.get("planner.bias-weight")) for own in values] == [
        ("static", 2, None),
        ("static", 0.5, 10),
    ]


@pytest.mark.parametrize(
    ("own", "study", "cause"),
    [
        ("seed=1", {}, "must all have the same"),
        ("server.lr=-1", {}, "server.lr"),
        ("server.lr=2", {"sweep": {"server.lr": [1, 3]}}, "both swept and set"),
        ("server.lr=2", {"tune": {"server.lr": [1, 3]}}, "both tuned and set"),
    ],
)
def test_settings_of_its_own_that_would_spoil_a_study_are_refused(tmp_path, own, study, cause):
    with pytest.raises(uavfl.InputError, match=cause):
        uavfl.compare(strategies=[f"static {own}"], **study, out=tmp_path)
