"""The code that runs is the code that the user meant."""

import functools
import pickle
import sys
import threading

import pytest

import uavfl
from examples.planner import there_and_back
from tests import toys
from tests.runs import Watcher
from uavfl.server.config.request import Request
from uavfl.server.engines.job import Job
from uavfl.server.engines.pickling import pickle_job

PLANNER = """
import numpy as np
POWER = {}
def plan(problem):
    path = np.tile(problem.start, (2, 1))
    return problem.plan(path, np.full((len(problem.positions), 1), POWER))
"""


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """Two folders, each with its own mine.py and a config that names it."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, power in (("a", 1), ("b", 0.001)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "mine.py").write_text(PLANNER.format(power))
        (tmp_path / name / "run.toml").write_text('strategy = "mine:plan"')
    yield tmp_path / "a", tmp_path / "b"
    sys.modules.pop("mine", None)


def test_a_module_that_another_would_hide_is_refused(folders):
    first, second = folders
    uavfl.plan(first / "run.toml")
    with pytest.raises(uavfl.InputError, match=f"would load {first}/mine.py, not {second}/mine.py"):
        uavfl.plan(second / "run.toml")


def test_resuming_from_another_folder_keeps_the_runs_own_module(folders, monkeypatch):
    first, second = folders
    monkeypatch.chdir(first)
    uavfl.run(settings=toys.SETTINGS | {"strategy": "mine:plan", "rounds": 1}, out="run", report=False)
    del sys.modules["mine"]
    sys.path.remove(str(first))
    monkeypatch.chdir(second)
    uavfl.resume(first / "run", {"rounds": 2}, report=False)
    assert sys.modules["mine"].POWER == 1


def test_a_wrapper_does_not_pass_for_the_function_whose_name_it_took():
    wrapper = functools.wraps(there_and_back)(lambda problem: None)
    request = Request(None, None)
    assert request.parse("strategy", wrapper) != "examples.planner:there_and_back"
    assert request.parse("strategy", there_and_back) == "examples.planner:there_and_back"


def test_an_object_travels_to_ray_with_what_a_script_set_in_its_module(folders):
    sys.path.append(str(folders[0]))
    import mine

    job, watcher = Job([], {"mine:plan": mine.plan}, None, None), Watcher()
    mine.POWER = 0.5
    pickled = pickle_job(job, watcher)
    mine.POWER = 1
    assert pickle.loads(pickled).objects["mine:plan"].__globals__["POWER"] == 0.5
    assert not watcher.warnings

    mine.POWER = threading.Lock()
    pickle_job(job, watcher)
    assert "imports them afresh" in watcher.warnings[0]
