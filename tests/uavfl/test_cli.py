import json
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from tests import toys
from tests.runs import ROOT, finish, ink, numbers, sets, start, train
from uavfl.cli import app
from uavfl.presets import PRESETS
from uavfl.server.store.folder import RunFolder

CASE = ROOT / "tests" / "cases" / "classes"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def uavfl(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_a_run_leaves_its_folder_and_its_config_repeats_it(tmp_path, no_figures):
    Path("site.csv").write_text("id,x,y\n=a,800,0\nb,900,50\nc,700,-90\n")
    settings = {key: value for key, value in toys.SETTINGS.items() if key != "devices.count"}
    settings["data.dirichlet-alpha"] = 0.1
    first = uavfl(
        "run", *sets(settings | {"devices.file": "site.csv", "eval-every": 2, "faults.dropout": 0.4})
    )
    (path,) = (tmp_path / "runs").iterdir()
    folder = RunFolder(path)

    assert first.exit_code == 0
    assert str(path / "report.html") in first.stdout
    assert "round 3/3" in first.stderr
    assert "data.dirichlet-alpha has no effect unless data.split is dirichlet" in first.stderr
    assert (
        (path / "metrics.csv")
        .read_text()
        .startswith("round,accuracy,loss,nmse_db,predicted_nmse_db,devices,plan_seconds,round_seconds,")
    )
    assert [row["accuracy"] is not None for row in folder.rows()] == [False, True, True]
    summary = folder.summary()
    assert (summary["format"], summary["status"], summary["accuracy"]) == (
        1,
        "done",
        folder.rows()[-1]["accuracy"],
    )
    assert {"flwr", "torch", "uavfl"} <= set(summary["versions"])
    assert ",'=a," in (path / "missing.csv").read_text()

    Path("site.csv").unlink()
    assert uavfl("run", path / "config.toml", "--out", "again").exit_code == 0
    assert numbers(RunFolder(tmp_path / "again")) == numbers(folder)
    refused = uavfl("run", "--out", path)
    assert (refused.exit_code, folder.summary()) == (2, summary)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run paper-idd", "Did you mean 'paper-iid'"),
        ("run absent.toml", "no such file"),
        ("run --set rounds", "KEY=VALUE"),
        ("run --set strategy=absent:plan --set engine=inline", "No module named 'absent'"),
        ("run --set train.model=tests.toys:Nett", "Did you mean 'Net'"),
        ("run --set data.split=villages --set devices.villages=15", "15 villages and 10 classes"),
        ("compare --strategies static,statik", "Did you mean 'static'"),
        ("compare --strategies static,Static", "listed twice"),
        ("compare --strategies static --trials 0", "from 1"),
        ("compare --strategies static --sweep rounds=1,0", "from 1 to 100,000"),
        ("compare --strategies static --sweep rounds=", "at least one value"),
        ("paper --set data.split=iid", "sets data.split itself"),
        ("plan --set strategy=fedavg", "plans no flight"),
        ("plan --export flight.plan", "degrees"),
        ("plan --plot flight.txt", ".png"),
        ("resume .", "holds no run"),
        ("report absent", "no such folder"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, arguments, message):
    result = uavfl(*arguments.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run --set devices.count=1e9", "to 10,000"),
        ("plan --set flight.slot-seconds=0.001", "to 10,000"),
        ("run --set rounds=1e9", "to 100,000"),
        ("compare --strategies static --trials 1000000000", "the limit is 10,000"),
        ("compare --strategies static --trials 100 --set rounds=100000", "the limit is 5,000,000"),
        ("run --set train.model=resnet18 --set devices.count=100", "GB of memory"),
        ("plan --set devices.count=10000", "Use strategy=uav-joint"),
        ("compare --strategies static --trials 5000 --set devices.count=10000", "GB of memory"),
    ],
)
def test_a_limit_is_refused_within_two_gigabytes(arguments, message):
    process = start(
        *arguments.split(), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30,) * 2)
    )
    status, _, errors = finish(process)
    assert status == 2
    assert message in errors


def test_a_full_disk_stops_the_run_and_says_how_to_resume(tmp_path, no_figures):
    folder, _ = train(tmp_path / "run", stop_after=1)
    (folder.path / ".checkpoint.npz.partial").symlink_to("/dev/full")
    result = uavfl("resume", folder.path)
    assert result.exit_code == 1
    assert "The disk is full" in result.stderr
    assert f"uavfl resume {folder.path}" in result.stderr
    assert uavfl("resume", folder.path).exit_code == 0
    assert numbers(folder) == numbers(train(tmp_path / "whole")[0])


def test_plan_prints_a_plan_that_scores_as_it_claims():
    settings = {"strategy": "uav-tour", "devices.file": CASE / "devices.csv"}
    result = uavfl(
        "plan", *sets(settings), "--stats", CASE / "stats.json", "--json", "--plot", "new/flight.png"
    )
    plan, stats = json.loads(result.stdout), json.loads((CASE / "stats.json").read_text())
    table = np.genfromtxt(CASE / "devices.csv", delimiter=",", names=True)
    path, zeta, weights, rho = map(
        np.array, (plan["path"], plan["zeta"], stats["weights"], stats["correlation"])
    )

    range_sq = 50**2 + (table["x"][:, None] - path[1:, 0]) ** 2 + (table["y"][:, None] - path[1:, 1]) ** 2
    miss = weights - (np.array(plan["amplitude"]) * np.sqrt(1e-6 * 0.32 / range_sq)) @ zeta
    nmse = (miss @ rho @ miss + 1e-12 / 2 * zeta @ zeta) / (weights @ rho @ weights)
    assert plan["nmse_db"] == pytest.approx(10 * np.log10(nmse), abs=0.01)
    assert plan["bias_db"] == pytest.approx(10 * np.log10(miss @ rho @ miss / (weights @ rho @ weights)))
    assert 10 ** (plan["bias_db"] / 10) + 10 ** (plan["noise_db"] / 10) == pytest.approx(nmse)
    assert plan["mean_power_w"] == pytest.approx(0.32 * np.mean(np.square(plan["amplitude"])))
    assert path.shape == (121, 2)
    assert ink(Path("new/flight.png")) > 0.02


def test_a_plan_that_hears_nobody_has_no_noise_and_is_still_json():
    plan = json.loads(uavfl("plan", *sets({"strategy": "uav-tour", "flight.seconds": 1}), "--json").stdout)
    assert (plan["bias_db"], plan["noise_db"], plan["mean_power_w"]) == (0, None, 0)


def test_plan_counts_the_power_that_phase_errors_scatter():
    # With no noise to speak of, one device in one slot leaves 1 − (E cos φ)² of its signal as error.
    settings = {"strategy": "static", "devices.count": 1, "radio.gain-db": 0, "radio.phase-error-deg": 30}
    plan = json.loads(uavfl("plan", *sets(settings), "--json").stdout)
    coherence = np.exp(-(np.radians(30) ** 2) / 2)
    assert plan["nmse_db"] == pytest.approx(10 * np.log10(1 - coherence**2), abs=0.01)
    # Flights are averaged in dB, as a run's rounds are.
    phases = np.random.default_rng(0).normal(0, np.radians(30), 100_000)
    each_db = 20 * np.log10(np.abs(1 - coherence * np.exp(1j * phases)))
    assert plan["flown_nmse_db"] == pytest.approx(each_db.mean(), abs=0.7)


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_plans(preset):
    assert uavfl("plan", preset, "--set", "strategy=uav-tour").exit_code == 0


def test_the_field_preset_makes_a_mission_within_its_budget():
    result = uavfl(
        "plan", "field", "--set", f"devices.file={ROOT}/examples/site.csv", "--export", "a.plan", "--json"
    )
    plan = json.loads(result.stdout)
    assert plan["uav_energy_j"] <= PRESETS["field"]["flight.energy-budget-j"]
    assert plan["replay"]["flight_seconds"] == pytest.approx(plan["flight_seconds"], abs=0.1)
    assert json.loads(Path("a.plan").read_text())["fileType"] == "Plan"
    assert "Set flight.autopilot" in " ".join(result.stderr.split())


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_planning_needs_neither_torch_nor_flower():
    code = "import sys, uavfl; uavfl.plan('field'); print({'torch', 'flwr'} & set(sys.modules))"
    assert python(code).stdout == "set()\n"
