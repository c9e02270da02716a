import numpy as np
import pytest
from flwr.serverapp.strategy import FedAvg

import uavfl
from tests import toys
from tests.runs import numbers, train
from uavfl.core.storage import read_rows
from uavfl.strategy.planners.static import plan_static
from uavfl.studies.folder import StudyFolder

QUICK = {key: value for key, value in toys.SETTINGS.items() if key != "strategy"} | {"rounds": 2}


def test_a_trials_strategies_get_the_same_devices_and_updates(tmp_path, no_figures):
    seen = {"=one": [], "two": []}

    def spy(label):
        return lambda problem: seen[label].append(problem) or plan_static(problem)

    result = uavfl.compare(
        settings=QUICK | {"rounds": 1, "train.batch-size": 8},
        strategies={label: spy(label) for label in seen},
        trials=2,
        sweep={"radio.gain_db": [-60, "-80"]},
        out=tmp_path / "study",
    )
    for one, two in zip(*seen.values(), strict=True):
        assert np.array_equal(one.positions, two.positions)
        assert np.array_equal(one.stats.correlation, two.stats.correlation)
    assert not np.array_equal(seen["two"][0].positions, seen["two"][-1].positions)
    rows = read_rows(result.folder / "results.csv")
    assert [(row["trial"], row["radio.gain-db"], row["strategy"]) for row in rows] == [
        (trial, gain, label) for trial in "01" for gain in ("-60", "-80") for label in ("'=one", "two")
    ]
    assert all(text in result.report.read_text(encoding="utf-8") for text in ("=one", "2 trials"))


def test_an_interrupted_study_resumes_once_its_objects_are_given_again(tmp_path):
    calls = []

    def planner(problem):
        calls.append(problem)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return plan_static(problem)

    with pytest.raises(KeyboardInterrupt):
        uavfl.compare(settings=QUICK, strategies=["fedavg", planner, "error-free"], out=tmp_path / "study")
    runs = [folder for _, folder in StudyFolder(tmp_path / "study").runs]
    assert [run.summary()["status"] for run in runs] == ["done", "interrupted", "pending"]
    assert len(read_rows(tmp_path / "study" / "results.csv")) == 3
    with pytest.raises(uavfl.InputError, match="Pass it again"):
        uavfl.resume(tmp_path / "study")

    assert len(uavfl.resume(tmp_path / "study", objects=[planner], report=False).metrics) == 6
    assert numbers(runs[1]) == numbers(train(tmp_path / "whole", QUICK | {"strategy": "static"})[0])


@pytest.mark.parametrize("error", [ZeroDivisionError, SystemExit])
def test_a_run_that_fails_does_not_stop_the_study(tmp_path, no_figures, error):
    class Broken(FedAvg):
        def aggregate_train(self, server_round, replies):
            raise error

    with pytest.raises(uavfl.RunError, match=f"1 of 2 runs failed.*{error.__name__}"):
        uavfl.compare(settings=QUICK, strategies=[Broken, "static"], out=tmp_path / "study")
    assert [folder.is_done for _, folder in StudyFolder(tmp_path / "study").runs] == [False, True]


def test_the_papers_study_has_its_runs_and_three_figures(tmp_path):
    settings = QUICK | {"rounds": 1, "data.classes-per-device": 2, "planner.max-iterations": 1}
    result = uavfl.paper(settings, config="paper-noisy", trials=1, out=tmp_path / "paper")
    assert {run.settings.radio.noise_dbm for _, run in StudyFolder(result.folder).runs} == {-60}
    schemes = ("error-free", "static", "uav-circle", "uav-sca")
    assert {(row["strategy"], row["data.split"], row["flight.seconds"]) for row in result.metrics} == {
        ("uav-sca", "iid", 80),
        *((scheme, split, 120) for scheme in schemes for split in ("iid", "classes")),
    }
    assert all(
        (result.folder / "figures" / f"paper-{name}.pdf").exists() for name in ("paths", "iid", "noniid")
    )


def test_resume_extends_a_run_but_changes_nothing_that_it_computed(tmp_path):
    folder, _ = train(tmp_path / "run")
    with pytest.raises(uavfl.InputError, match=r"train.lr was 0.05"):
        uavfl.resume(folder.path, {"train.lr": 0.1})
    with pytest.raises(uavfl.InputError, match="3 have already run"):
        uavfl.resume(folder.path, {"rounds": 2})
    assert uavfl.resume(folder.path, {"rounds": 4}, report=False).final["round"] == 4
    assert numbers(folder) == numbers(train(tmp_path / "whole", {"rounds": 4})[0])


def test_a_run_that_is_closed_early_has_its_last_round_evaluated(tmp_path):
    folder, _ = train(tmp_path / "run", {"rounds": 9, "eval-every": 2}, stop_after=3)
    uavfl.resume(folder.path, {"rounds": 3}, report=False)
    assert numbers(folder) == numbers(train(tmp_path / "whole", {"eval-every": 2})[0])


def test_a_swept_key_cannot_be_changed_under_its_labels(tmp_path):
    uavfl.compare(
        settings=QUICK,
        strategies=["error-free"],
        sweep={"rounds": [1, 2]},
        out=tmp_path / "study",
        report=False,
    )
    with pytest.raises(uavfl.InputError, match="sweeps rounds"):
        uavfl.resume(tmp_path / "study", {"rounds": 4})
