"""The product as others get it: from a wheel, from a git URL, and inside their own Flower app."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.runs import ROOT, model, sets, train
from uavfl.server.store.folder import RunFolder

NET = "from torch import nn\ndef Net(): return nn.Sequential(nn.Flatten(), nn.Linear(784, 10))"


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def pip(verb, *arguments):
    call(sys.executable, "-m", "pip", verb, "--no-index", "--no-deps", "--no-build-isolation", *arguments)


def wheel(folder):
    pip("wheel", "--wheel-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def git_url(folder):
    shutil.copytree(
        ROOT, folder, symlinks=True, ignore=shutil.ignore_patterns(".*", "runs", "federation", "__pycache__")
    )
    for arguments in ("init", "add .", "-c user.name=test -c user.email=test@localhost commit -m test"):
        call("git", *arguments.split(), cwd=folder)
    return f"git+{folder.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_install_outside_the_checkout_runs(tmp_path, source):
    site = tmp_path / "site"
    pip("install", "--target", site, source(tmp_path / "source"))
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {"bin", "uavfl"}
    assert (site / "uavfl" / "py.typed").exists()
    for name in ("server", "strategy", "channel"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('This is not for uavfl to import.')")
    (tmp_path / "client.py").write_text(NET)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    code = "import uavfl.client; print(uavfl.client.__file__)"
    assert call(sys.executable, "-c", code, **outside).startswith(str(site))
    settings = {"engine": "inline", "rounds": 1, "devices.count": 2, "train.model": "client:Net"}
    call(site / "bin" / "uavfl", "run", *sets(settings | {"strategy": "uav-tour"}), "--out", "run", **outside)
    assert (tmp_path / "run" / "figures" / "flight.png").exists()
    assert model(RunFolder(tmp_path / "run"))["1.weight"].shape == (10, 784)


def test_the_install_of_the_checkout_claims_one_name_too(tmp_path):
    code = "from importlib.util import *; print([*map(find_spec, 'channel client strategy server'.split())])"
    assert call(sys.executable, "-I", "-c", code, cwd=tmp_path) == "[None, None, None, None]\n"


def test_the_strategy_gives_the_same_numbers_in_a_plain_flower_app(tmp_path):
    example = ROOT / "examples" / "flower_app.py"
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "FLWR_HOME": str(tmp_path)}
    output = call(ROOT / "scripts" / "offline", Path(sys.executable), example, env=environment)
    settings = {"strategy": "uav-joint", "devices.count": 4, "rounds": 2, "train.steps": 5}
    folder, _ = train(tmp_path / "run", settings | {"data.name": "mnist-sample", "train.model": "cnn"})
    for name in ("accuracy", "nmse_db"):
        assert float(re.search(rf"^{name} (\S+)", output, re.MULTILINE)[1]) == folder.rows()[-1][name]
