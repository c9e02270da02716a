"""The product as others get it: installed in any usual way, and inside their own Flower app."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.runs import ROOT, ink, model, sets, train
from uavfl.server.store.folder import RunFolder

FOLDERS = ("channel", "client", "server", "strategy")
NET = "from torch import nn\ndef Net(): return nn.Sequential(nn.Flatten(), nn.Linear(784, 10))"


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def pip(verb, *arguments):
    call(sys.executable, "-m", "pip", verb, "--no-index", "--no-deps", "--no-build-isolation", *arguments)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a repository of its own, so that what is not yet committed is tested too."""
    folder = tmp_path_factory.mktemp("repository")
    for name in (*FOLDERS, "uavfl", "scripts"):
        shutil.copytree(
            ROOT / name, folder / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md", "run.sh", "constraints.txt", ".gitignore", ".gitattributes"):
        shutil.copy(ROOT / name, folder)
    for arguments in ("init", "add .", "-c user.name=test -c user.email=test@localhost commit -m test"):
        call("git", *arguments.split(), cwd=folder)
    return folder


def wheel(repository, folder):
    call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=repository)
    return next(folder.glob("*.whl"))


def sdist(repository, folder):
    call(sys.executable, "-m", "hatchling", "build", "-t", "sdist", "-d", folder, cwd=repository)
    return next(folder.glob("*.tar.gz"))


def git_url(repository, folder):
    return f"git+{repository.as_uri()}"


def zip_download(repository, folder):
    call("git", "archive", "--prefix=uavfl-main/", "-o", folder.with_suffix(".zip"), "HEAD", cwd=repository)
    return folder.with_suffix(".zip")


def windows_clone(repository, folder):
    call("git", "clone", "-c", "core.symlinks=false", "-c", "core.autocrlf=true", repository, folder)
    assert (folder / "uavfl" / "channel").is_file()
    return folder


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("source", [wheel, sdist, git_url, zip_download, windows_clone])
def test_an_install_has_every_file(tmp_path, repository, source):
    pip("install", "--no-compile", "--target", tmp_path / "site", source(repository, tmp_path / "source"))
    expected = files_in(repository / "uavfl")
    for name in FOLDERS:
        expected |= {name / path: data for path, data in files_in(repository / name).items()}
    assert files_in(tmp_path / "site" / "uavfl") == expected


def test_the_script_starts_in_a_windows_clone_and_its_editable_install_plans(tmp_path, repository):
    clone, site = windows_clone(repository, tmp_path / "clone"), tmp_path / "site"
    pip("install", "--target", site, "--editable", clone)
    assert not (site / "uavfl").exists()
    # Without the `site` module's start-up, the install that runs these tests can't stand in for this one.
    code = f"import site; site.addsitedir({str(site)!r}); import uavfl; "
    code += "uavfl.plan(None, {'strategy': 'static'}); print(uavfl.channel.__file__)"
    libraries = os.environ | {"PYTHONPATH": f"{site}{os.pathsep}{sysconfig.get_path('purelib')}"}
    assert call(sys.executable, "-S", "-c", code, cwd=tmp_path, env=libraries).startswith(str(clone))

    (clone / ".venv" / "bin").mkdir(parents=True)
    (clone / ".venv" / "bin" / "uavfl").symlink_to(Path(sys.executable).with_name("uavfl"))
    stamp = "".join((clone / name).read_text() for name in ("pyproject.toml", "constraints.txt"))
    (clone / ".venv" / "installed").write_text(stamp)
    assert call(clone / "run.sh", "--version", env=os.environ | {"PYTHON": "false"}).startswith("uavfl ")


def test_an_install_outside_the_checkout_runs(tmp_path, repository):
    site = tmp_path / "site"
    pip("install", "--target", site, wheel(repository, tmp_path / "source"))
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {"bin", "uavfl"}
    assert (site / "uavfl" / "py.typed").exists()
    munich = {path.name for path in (site / "uavfl" / "places" / "munich").iterdir()}
    assert munich == {"LICENCE.md", "devices.csv", "gains.npz", "heights.tif"}
    for name in ("server", "strategy", "channel"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('This is not for uavfl to import.')")
    (tmp_path / "client.py").write_text(NET)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    code = "import uavfl.client; print(uavfl.client.__file__)"
    assert call(sys.executable, "-c", code, **outside).startswith(str(site))
    settings = {"engine": "inline", "rounds": 1, "devices.count": 2, "train.model": "client:Net"}
    call(site / "bin" / "uavfl", "run", *sets(settings | {"strategy": "uav-tour"}), "--out", "run", **outside)
    assert ink(tmp_path / "run" / "figures" / "flight.png") > 0.02
    assert model(RunFolder(tmp_path / "run"))["1.weight"].shape == (10, 784)


def test_the_install_of_the_checkout_claims_one_name_too(tmp_path):
    code = "from importlib.util import *; print([*map(find_spec, 'channel client strategy server'.split())])"
    assert call(sys.executable, "-I", "-c", code, cwd=tmp_path) == "[None, None, None, None]\n"


def test_the_strategy_gives_the_same_numbers_in_a_plain_flower_app(tmp_path):
    code = "from examples.flower_app.flower_app import *; from uavfl.server.engines.flower_runtime import *"
    code += "; run_in_simulation(app, client_app, parts.nodes)"
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "FLWR_HOME": str(tmp_path)}
    output = call(ROOT / "scripts" / "offline", Path(sys.executable), "-c", code, cwd=ROOT, env=environment)
    settings = {"strategy": "uav-joint", "devices.count": 4, "rounds": 2, "train.steps": 5}
    folder, _ = train(tmp_path / "run", settings | {"data.name": "mnist-sample", "train.model": "cnn"})
    for name in ("accuracy", "nmse_db"):
        assert float(re.search(rf"^{name} (\S+)", output, re.MULTILINE)[1]) == folder.rows()[-1][name]
