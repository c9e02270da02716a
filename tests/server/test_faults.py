import subprocess
import sys

import pytest
import torch

from tests import toys
from tests.runs import ROOT, model, numbers, train
from uavfl.core.errors import RunError
from uavfl.core.storage import read_rows
from uavfl.server.store.folder import RunFolder


@pytest.mark.parametrize("strategy", ["static", "fedavg"])
@pytest.mark.parametrize(
    ("faulty", "cause"),
    [
        ("Raises", "ValueError: flat battery (toys.py, line"),
        ("Exits", "SystemExit: 3"),
        ("GivesNan", "NaN"),
        ("Hangs", "longer than faults.timeout-seconds"),
    ],
)
def test_a_round_goes_on_without_a_failed_device_and_says_why(tmp_path, strategy, faulty, cause):
    settings = {"strategy": strategy, "rounds": 1, "faults.timeout-seconds": 2}
    folder, (warning,) = train(tmp_path / "run", settings | {"train.model": f"tests.toys:{faulty}"})
    (missing,) = read_rows(folder.path / "missing.csv")
    assert folder.rows()[0]["devices"] == 5
    assert cause in missing["cause"]
    assert f"{missing['id']}: {missing['cause']}" in warning


def test_min_replies_decides_whether_the_run_goes_on(tmp_path):
    settings = {"train.model": "tests.toys:Raises"}
    assert train(tmp_path / "enough", settings | {"faults.min-replies": 5 / 6})[0].is_done
    with pytest.raises(RunError, match=r"1 of 6 devices failed in round 1.*flat battery.*faults.min-replies"):
        train(tmp_path / "few", settings | {"faults.min-replies": 0.9})
    assert RunFolder(tmp_path / "few").summary()["status"] == "failed"


@pytest.mark.parametrize("strategy", ["static", "fedavg"])
def test_dropouts_stop_no_round_but_a_run_of_nothing_else_fails(tmp_path, strategy):
    with pytest.raises(RunError, match=r"any round \(dropped out\).* faults.dropout"):
        train(tmp_path / "run", {"strategy": strategy, "faults.dropout": 1, "faults.min-replies": 1})
    folder = RunFolder(tmp_path / "run")
    assert [(row["devices"], row["nmse_db"]) for row in folder.rows()] == [(0, None)] * 3
    assert [row["cause"] for row in read_rows(folder.path / "missing.csv")] == ["dropped out"] * 18
    assert folder.summary()["status"] == "failed"
    assert not (folder.path / "model.pt").exists()


@pytest.mark.parametrize("strategy", ["static", "fedavg"])
def test_divergence_stops_the_run_and_keeps_its_rounds(tmp_path, strategy):
    with pytest.raises(RunError, match="diverged"):
        train(tmp_path / "run", {"strategy": strategy, "train.lr": 1e3, "rounds": 50})
    folder = RunFolder(tmp_path / "run")
    assert folder.summary()["status"] == "failed"
    assert 0 < folder.summary()["rounds"] == len(folder.rows()) < 50


@pytest.mark.parametrize("strategy", ["uav-joint", "fedmedian"])
def test_the_size_of_cohorts_and_batches_changes_no_number(tmp_path, monkeypatch, strategy):
    settings = {"strategy": strategy, "train.model": "tests.toys:with_buffers", "faults.dropout": 0.2}
    expected = numbers(train(tmp_path / "one", settings)[0])
    for nodes in (4, 6):
        assert numbers(train(tmp_path / str(nodes), settings | {"nodes.count": nodes})[0]) == expected
    monkeypatch.setattr("uavfl.server.grids.cohorts.BATCH_BYTES", 16_000)
    assert numbers(train(tmp_path / "batches", settings)[0]) == expected
    assert numbers(train(tmp_path / "seed", settings | {"seed": 1})[0]) != expected


@pytest.mark.parametrize("strategy", ["static", "fedavg"])
def test_an_infinite_mask_is_no_divergence(tmp_path, strategy):
    def masked():
        net = toys.Net()
        net.register_buffer("mask", torch.tensor([0, -torch.inf]))
        return net

    folder, warnings = train(tmp_path / "run", {"strategy": strategy, "train.model": masked})
    assert (model(folder)["mask"].tolist(), warnings) == ([0, -torch.inf], [])


def test_training_imports_nothing_that_the_time_limit_could_leave_half_loaded(tmp_path):
    code = "import sys, pathlib, tests.runs as runs; runs.train(pathlib.Path(sys.argv[1]), {'rounds': 1}); "
    code += "print({'sympy', 'torch._dynamo'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "run"], cwd=ROOT) == b"set()\n"
