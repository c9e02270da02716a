"""A study's runs as Ray tasks on this machine."""

import os
import signal

import pytest

import uavfl
from tests import toys
from tests.runs import descendants, finish, numbers, sets, start, train, wait_until
from uavfl.api import jobs
from uavfl.server.engines import mirror
from uavfl.server.engines.cluster import pool_on
from uavfl.strategy.planners.static import plan_static
from uavfl.studies.folder import StudyFolder, run_folders


def test_runs_that_raise_or_kill_their_worker_are_named_and_stop_no_other(tmp_path, no_figures):
    def killer(problem):
        os.kill(os.getpid(), signal.SIGKILL)

    def raiser(problem):
        raise SystemExit("no fuel")

    strategies = {"killer": killer, "raiser": raiser, "sound": lambda problem: plan_static(problem)}
    with pytest.raises(uavfl.RunError, match=r"2 of 3 .*killer_trial-0: .*died.*\nraiser_trial-0: .*no fuel"):
        uavfl.compare(None, toys.SETTINGS, strategies=strategies, jobs=2, out=tmp_path / "study")
    sound = run_folders(StudyFolder(tmp_path / "study"))[2]
    assert numbers(sound) == numbers(train(tmp_path / "alone", {"strategy": "static"})[0])


def test_a_killed_study_leaves_nothing_running_and_resumes_to_the_same_numbers(tmp_path):
    settings = toys.SETTINGS | {"train.model": "tests.toys:with_buffers", "faults.dropout": 0.2}
    study = ["compare", "--strategies", "static,fedadam", "--jobs", 2, "--out", tmp_path / "study"]
    process = start(*study, *sets(settings | {"rounds": 10_000}))
    wait_until(lambda: len(list(tmp_path.glob("study/*/checkpoint.npz"))) == 2, process)
    process.kill()
    finish(process)
    wait_until(lambda: not descendants(process))

    runs = run_folders(StudyFolder(tmp_path / "study"))
    settings["rounds"] = max(len(run.rows()) for run in runs) + 2
    uavfl.resume(tmp_path / "study", {"rounds": settings["rounds"]}, report=False)
    for run, strategy in zip(runs, ("static", "fedadam"), strict=True):
        assert numbers(run) == numbers(train(tmp_path / strategy, settings | {"strategy": strategy})[0])


def test_rounds_from_another_host_resume_wherever_their_arrival_is_cut_off(tmp_path, monkeypatch):
    away, _ = train(tmp_path / "away", {"rounds": 5}, stop_after=1)
    changes = mirror.Changes(away.path)
    first = changes.take()
    train(away.path)
    later, order, replacing = changes.take(), [], mirror.replacing
    assert "site.json" not in later
    with monkeypatch.context() as patch:
        patch.setattr(mirror, "replacing", lambda file: order.append(file) or replacing(file))
        mirror.write_files(tmp_path / "whole", later)
    names = [str(file.relative_to(tmp_path / "whole")) for file in order]
    for cut in range(len(names)):
        mirror.write_files(tmp_path / str(cut), first | {name: later[name] for name in names[:cut]})
        assert numbers(train(tmp_path / str(cut))[0]) == numbers(away)


@pytest.mark.parametrize(
    ("cores", "memory_gb", "run_gb", "expected"), [(8, 1000, 1, 8), (64, 1000, 300, 2), (8, 4, 9, 1)]
)
def test_the_default_fits_the_cores_and_the_memory(monkeypatch, cores, memory_gb, run_gb, expected):
    monkeypatch.setattr(jobs, "cores", lambda: cores)
    monkeypatch.setattr(jobs, "memory_bytes", lambda: memory_gb * 1e9)
    assert jobs.jobs_that_fit(run_gb * 1e9) == expected


@pytest.mark.parametrize("number", [0, -1, 1.5, "2", True])
def test_jobs_must_be_a_count(tmp_path, number):
    with pytest.raises(uavfl.InputError, match="jobs must be"):
        uavfl.compare(strategies=["static"], jobs=number, out=tmp_path / "study")


@pytest.mark.parametrize(
    ("hosts", "wanted", "use_gpu", "expected"),
    [
        ([{"CPU": 8}, {"CPU": 4}], 20, True, (12, 0)),
        ([{"CPU": 8, "GPU": 2}, {"CPU": 4}], 20, False, (12, 0)),
        ([{"CPU": 8, "GPU": 2}, {"CPU": 4}], 20, True, (8, 0.25)),
        ([{"CPU": 8, "GPU": 2}], 2, True, (2, 1)),
        ([{"CPU": 3, "GPU": 1}, {"CPU": 2, "GPU": 4}], 20, True, (5, 0.3333)),
        ([{"GPU": 1}, {"CPU": 4}], 20, True, (4, 0)),
    ],
)
def test_workers_claim_the_largest_share_of_a_gpu_with_which_all_fit(hosts, wanted, use_gpu, expected):
    assert pool_on(hosts, wanted, use_gpu) == expected
