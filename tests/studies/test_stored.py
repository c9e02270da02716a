"""What released versions wrote. Never make these folders again."""

import shutil

import pytest

import uavfl
from tests.runs import ROOT
from uavfl.core.storage import read_rows
from uavfl.server.store.checkpoint import load_checkpoint
from uavfl.server.store.folder import RunFolder
from uavfl.strategy.planners.static import plan_static_repeat

STORED = ROOT / "tests" / "stored"


def test_a_stored_run_of_format_1_opens(tmp_path):
    folder = RunFolder(shutil.copytree(STORED / "format-1", tmp_path / "run"))
    before = folder.rows()
    assert 'src="data:image/png' in uavfl.report(folder.path).read_text(encoding="utf-8")
    after = uavfl.resume(folder.path, report=False).metrics
    assert (len(before), len(after), after[:2]) == (2, 3, before)
    assert after[2]["loss"] < after[1]["loss"]
    assert [row["emulated_seconds"] for row in after] == [30, 60, 90]
    assert [row["channel_uses"] is None for row in after] == [True, True, False]


def test_a_stored_run_that_was_cut_off_before_its_last_line_gets_it_back(tmp_path):
    folder = RunFolder(shutil.copytree(STORED / "format-1", tmp_path / "run"))
    file = folder.path / "metrics.csv"
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:-1]))
    folder.rewind(load_checkpoint(folder.checkpoint_file).row)
    assert [row["emulated_seconds"] for row in read_rows(file)] == ["30.0", "60.0"]


@pytest.mark.parametrize("objects", [[], [plan_static_repeat]])
def test_a_stored_study_goes_on_as_its_release_did(tmp_path, objects):
    """It has an optimiser's moments, a warm path, and a planner of ours under its former module's name."""
    folder = shutil.copytree(STORED / "format-1-study", tmp_path / "study")
    rows = uavfl.resume(folder, {"rounds": 4}, objects=objects, report=False).metrics
    for row, released in zip(rows, read_rows(STORED / "format-1-study-at-4-rounds.csv"), strict=True):
        # Another processor or library may round differently, and a descent magnifies that.
        slack = 0.1 if row["strategy"] == "uav-joint" else 1e-3
        for name in ("loss", "nmse_db", "devices", "uav_energy_j", "device_energy_j"):
            assert row[name] == (pytest.approx(float(released[name]), rel=slack) if released[name] else None)
