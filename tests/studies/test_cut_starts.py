"""A folder whose making was cut off can be started again, or resumed."""

import shutil
import time

import pytest

import uavfl
from tests import toys
from tests.runs import Watcher
from uavfl.server.config.request import Request
from uavfl.server.startup import new_run
from uavfl.server.store.locks import LOCK_FILE, check_unused
from uavfl.server.store.staging import DRAFT, READY, staged
from uavfl.studies.creation import new_study
from uavfl.studies.folder import candidate_folders, open_folder, run_folders
from uavfl.studies.grid import grid


def study(path):
    request = Request(None, toys.SETTINGS)
    return new_study(
        "compare", request, grid(request, ["static"], 2, {}), path, Watcher(), {"server.lr": [1, 2]}
    )


def single(path):
    return new_run(Request(None, toys.SETTINGS), path, Watcher())


def statuses(path):
    stored = open_folder(path)
    return [run.summary()["status"] for run in run_folders(stored) + candidate_folders(stored)]


def test_ctrl_c_leaves_nothing(tmp_path):
    def cut():
        with staged(tmp_path) as draft:
            (draft / "site.json").touch()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cut()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("make", "runs"), [(study, 6), (single, 1)])
def test_after_a_kill_the_folder_is_started_again_or_is_whole(tmp_path, make, runs):
    (tmp_path / DRAFT / "static_trial-0").mkdir(parents=True)
    (tmp_path / LOCK_FILE).touch()
    with pytest.raises(uavfl.InputError, match="Run that command again"):
        uavfl.resume(tmp_path)
    with make(tmp_path):
        assert statuses(tmp_path) == ["pending"] * runs

    # As if killed while the entries moved up.
    entries = sorted(tmp_path.glob("[!.]*"))
    (tmp_path / READY).mkdir()
    for entry in entries[1:]:
        shutil.move(entry, tmp_path / READY)
    with pytest.raises(uavfl.InputError, match="uavfl resume"):
        check_unused(tmp_path)
    assert statuses(tmp_path) == ["pending"] * runs
    assert sorted(tmp_path.iterdir()) == [tmp_path / LOCK_FILE, *entries]


def test_a_users_own_files_stay_and_get_no_advice_to_resume(tmp_path):
    (tmp_path / DRAFT).mkdir()
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(uavfl.InputError, match=r"not empty\. Choose another folder\.$"), single(tmp_path):
        pass
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_too_many_rounds_of_emulated_time_are_refused_before_the_sites_are_drawn(tmp_path):
    began = time.process_time()
    with pytest.raises(uavfl.InputError, match="5,005,000 rounds"):
        uavfl.compare(None, {"emulated-seconds": 1001}, strategies=["static"], trials=5000, out=tmp_path)
    assert time.process_time() - began < 10
