"""The example apps and the command of docs/guides/own-task.md, on Flower's own simulation."""

import re
import shutil

import pytest

from tests.runs import ROOT

PAGE = (ROOT / "docs" / "guides" / "own-task.md").read_text(encoding="utf-8")
(FLWR_RUN,) = re.findall(r"^ {4}(\.\./\.\./scripts/offline .*)", PAGE, re.MULTILINE)


@pytest.fixture(scope="module")
def examples(laptop):
    laptop.environment["PYTHONPATH"] = f"{laptop.checkout}:{laptop.environment['PYTHONPATH']}"
    return shutil.copytree(ROOT / "examples", laptop.checkout / "examples")


@pytest.mark.parametrize("app", ["quickstart_pytorch", "quickstart_numpy"])
def test_an_app_goes_on_the_air_by_three_lines(app):
    lines = [
        line for file in (ROOT / "examples" / app).rglob("*.py") for line in file.read_text().splitlines()
    ]
    changed = [line for line in lines if line.endswith("# On the air")]
    assert len(changed) == 3
    assert all(line in changed for line in lines if "uavfl" in line)


def test_the_numpy_app_learns_under_flwr_run_where_there_is_no_torch(laptop, examples):
    (laptop.checkout / "torch.py").write_text("raise ImportError('There is no torch here.')")
    output = laptop.run_on_local_superlink(f"cd {examples / 'quickstart_numpy'}; {FLWR_RUN}")
    (laptop.checkout / "torch.py").unlink()
    losses = dict(re.findall(r"(\d): \{'loss': '(\S+)'\}", output))
    assert float(losses["5"]) < 0.01 * float(losses["0"]), output
    assert "nmse_db" in output
    assert "differs from run to run" not in output
