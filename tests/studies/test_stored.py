"""What released versions wrote. Never make these folders again."""

import shutil

import pytest

import uavfl
from tests.runs import ROOT, train
from uavfl.core.storage import read_rows, write_json, write_rows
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


@pytest.mark.parametrize("names", [["epsilon"], ["side_bits"], ["side_bits", "side_link_uses", "epsilon"]])
def test_a_stored_metric_whose_name_is_now_a_column_is_kept(tmp_path, names):
    folder = RunFolder(shutil.copytree(STORED / "format-1", tmp_path / "run"))
    file, own = folder.path / "metrics.csv", dict.fromkeys(names, 0.5)
    rows = [row | own for row in read_rows(file)]
    write_rows(file, list(rows[0]), rows)
    write_json(folder.path / "summary.json", folder.summary() | {"metrics": own})
    for step in (lambda: None, lambda: folder.set_status("running"), lambda: folder.amend_last_row({})):
        step()
        found = [(row[name], row[f"own_{name}"]) for row in folder.rows() for name in names]
        assert found == [(None, 0.5)] * 2 * len(names)


def test_a_new_metric_of_such_a_name_is_kept_beside_ours(tmp_path):
    settings = {"train.metrics": lambda outputs, targets: {"epsilon": 0.25, "side_bits": 0.5}, "rounds": 1}
    folder, warnings = train(tmp_path / "run", settings | {"privacy.clip": 1, "privacy.epsilon": 3})
    (row,) = folder.rows()
    assert (row["own_epsilon"], row["own_side_bits"], row["side_bits"]) == (0.25, 0.5, 6 * 3 * 32)
    assert row["epsilon"] == pytest.approx(3, rel=1e-4)
    assert any("recorded as own_epsilon" in warning for warning in warnings)
