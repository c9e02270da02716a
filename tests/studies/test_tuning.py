"""Each strategy gets its own best values, chosen without the test set and without the trials' seeds."""

import shutil

import pytest
import torch

import uavfl
from tests import toys
from tests.runs import numbers, train
from tests.undrawn import leave_out_figures
from uavfl.client.data.loading import load_data
from uavfl.client.settings import DataSettings
from uavfl.core import storage
from uavfl.core.storage import read_rows
from uavfl.reporting.terminal import print_summary
from uavfl.server.store.locks import locked
from uavfl.studies.folder import StudyFolder, run_folders

QUICK = toys.SETTINGS | {"rounds": 2, "devices.count": 2, "train.model": "mlp"}
# At the first rate nothing is learnt, and at the last the loss overflows.
RATES = {"train.lr": [1e-9, 0.2, 1e9]}
STUDY = {"strategies": ["error-free", "static"], "trials": 2, "tune": RATES | {"radio.gain-db": [-190, -40]}}
SMALL = {"strategies": ["error-free"], "tune": RATES}


@pytest.fixture(scope="module", autouse=True)
def no_figures():
    """Drawing would take most of the time."""
    with pytest.MonkeyPatch.context() as patch:
        leave_out_figures(patch.setattr)
        yield


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    return uavfl.compare(settings=QUICK, **STUDY, out=tmp_path_factory.mktemp("tuned"))


def outcome(path):
    return (path / "tuning.csv").read_bytes(), [numbers(run) for run in run_folders(StudyFolder(path))]


def test_each_strategy_runs_its_trials_with_its_own_best(tuned, tmp_path):
    rows = read_rows(tuned.folder / "tuning.csv")
    assert list(rows[0]) == ["strategy", "train.lr", "radio.gain-db", "validation_accuracy", "chosen"]
    assert len(rows) == 12
    chosen = [list(row.values())[:3] for row in rows if row["chosen"] == "1"]
    assert chosen == [["error-free", "0.2", "-190"], ["static", "0.2", "-40"]]
    assert [row["validation_accuracy"] for row in rows[4:6]] == ["", ""]
    best = {"strategy": "static", "train.lr": 0.2, "radio.gain-db": -40, "seed": 1}
    assert numbers(StudyFolder(tuned.folder).runs[-1][1]) == numbers(train(tmp_path / "a", QUICK | best)[0])
    assert len(read_rows(tuned.folder / "results.csv")) == len(tuned.metrics) == 2 * 2 * 2

    held_out = [QUICK | best | {"seed": seed, "data.validation-share": 0.1} for seed in (2, 3)]
    finals = [train(tmp_path / str(own["seed"]), own)[0].rows()[-1]["accuracy"] for own in held_out]
    assert float(rows[9]["validation_accuracy"]) == pytest.approx(sum(finals) / 2)


def test_candidates_that_cannot_differ_run_once(tuned):
    names = [run.name.partition("_")[0] for run in (tuned.folder / "tuning").iterdir() if run.is_dir()]
    assert (names.count("error-free"), names.count("static")) == (3 * 2, 6 * 2)


@pytest.mark.parametrize(("budget_w", "runs"), [(None, 1), (1e-5, 2)])
def test_a_flights_length_acts_on_a_mast_only_through_its_power_budget(tmp_path, budget_w, runs):
    settings, tune = QUICK | {"radio.mean-power-w": budget_w}, {"flight.seconds": [10, 20]}
    uavfl.compare(settings=settings, strategies=["static"], tune=tune, out=tmp_path)
    assert len(run_folders(StudyFolder(tmp_path).tuning)) == runs


def test_the_report_has_the_values_the_edges_and_the_failures(tuned, capsys):
    print_summary(StudyFolder(tuned.folder))
    for text in (" ".join(capsys.readouterr().out.split()), tuned.report.read_text(encoding="utf-8")):
        assert "no effect" in text
        assert "-40 (edge)" in text
        assert "The best radio.gain-db lies at the edge of the values tried: -40 for static. Try" in text
        assert "The best train.lr" not in text
        assert "failed in tuning, and lost. The first was error-free with train.lr = 1000000000" in text


def test_tuning_never_reads_the_test_set(tmp_path):
    def spoilt():
        training, (inputs, labels) = toys.blobs()
        return training, (-inputs[:50], (labels[:50] + 1) % 5)  # With a class that training lacks.

    one, two = (
        uavfl.compare(settings=QUICK | {"data.name": data}, **SMALL, out=tmp_path / data.__name__)
        for data in (toys.blobs, spoilt)
    )
    assert (one.folder / "tuning.csv").read_bytes() == (two.folder / "tuning.csv").read_bytes()
    assert one.final["accuracy"] > 0.9 > 0.5 > two.final["accuracy"]


def test_validation_data_are_taken_out_of_the_training_set():
    def rows(examples):
        return set(map(tuple, torch.column_stack([examples.inputs, examples.labels]).tolist()))

    whole, parts = (
        load_data(DataSettings(name="tests.toys:blobs", validation_share=x), {}) for x in (None, 0.25)
    )
    assert (len(parts.train), len(parts.test)) == (180, 60)
    assert rows(parts.train) | rows(parts.test) == rows(whole.train)


def test_each_point_is_tuned_apart_on_seeds_that_no_trial_has(tmp_path):
    settings = QUICK | {"data.validation-share": 0.25}
    sweep = {"seed": [1, 0], "radio.noise-dbm": [-150, 30]}
    uavfl.compare(
        settings=settings, strategies=["static"], sweep=sweep, tune={"train.lr": [1e-9, 0.2]}, out=tmp_path
    )
    study, rows = StudyFolder(tmp_path), read_rows(tmp_path / "tuning.csv")
    assert list(rows[0])[:4] == ["strategy", "seed", "radio.noise-dbm", "train.lr"]
    for (entry, run), pair in zip(study.runs, zip(rows[::2], rows[1::2], strict=True), strict=True):
        best = max(pair, key=lambda row: float(row["validation_accuracy"]))
        assert (int(best["radio.noise-dbm"]), best["chosen"]) == (entry.swept["radio.noise-dbm"], "1")
        assert (run.settings.train.lr, run.settings.data.validation_share) == (float(best["train.lr"]), None)
    assert {(run.settings.seed, run.settings.data.validation_share) for _, run in study.tuning.runs} == {
        (2, 0.25)
    }


def test_if_every_candidate_fails_the_trials_say_so(tmp_path, capsys):
    with pytest.raises(uavfl.RunError, match="1 of 1 runs failed"):
        uavfl.compare(settings=QUICK, strategies=["error-free"], tune={"train.lr": [1e9, 1e8]}, out=tmp_path)
    assert "No candidate finished for error-free" in capsys.readouterr().err


def test_a_study_resumes_from_a_kill_at_any_stage(tmp_path, monkeypatch):
    """A copy of the folder, taken just before a file is replaced, is what a kill there would leave."""
    whole, copies, write_text = tmp_path / "whole", [], storage.write_text

    def copying(file, text):
        if (whole / "study.json").exists() and file.suffix in (".json", ".toml"):
            copies.append(shutil.copytree(whole, tmp_path / str(len(copies))))
        write_text(file, text)

    with monkeypatch.context() as patch:
        patch.setattr(storage, "write_text", copying)
        uavfl.compare(settings=QUICK, **SMALL, out=whole)
    assert {StudyFolder(copy).awaits_tuning for copy in copies} == {True, False}

    early = StudyFolder(copies[1])
    assert "Tuning is not finished" in uavfl.report(early.path).read_text(encoding="utf-8")
    with pytest.raises(uavfl.InputError, match="not tuned yet"):
        uavfl.resume(early.runs[0][1].path)
    with pytest.raises(uavfl.InputError, match="until tuning is finished"):
        uavfl.resume(early.path, {"rounds": 3})
    with locked(early.path), pytest.raises(uavfl.InputError, match="in use"):
        uavfl.resume(early.tuning.runs[0][1].path)
    for copy in copies:
        assert outcome(uavfl.resume(copy).folder) == outcome(whole)

    shutil.rmtree(early.tuning.path)  # The choice stands without the runs behind it.
    assert uavfl.resume(early.path, {"rounds": 3}).final["round"] == 3
    assert outcome(early.path)[0] == outcome(whole)[0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"tune": {"train.lr": [0.1, -1]}}, "train.lr must be a number"),
        ({"tune": {"train.lr": [0.1, "0.10"]}}, "listed twice"),
        ({"tune": {"train.lr": []}}, "at least one value"),
        ({"tune": ["train.lr"]}, "must be a mapping"),
        ({"tune": RATES | {"train.LR": [1]}}, "tuned twice"),
        ({"tune": RATES, "sweep": RATES}, "both swept and tuned"),
        ({"tune": RATES, "sweep": {"data.validation-share": [0.1]}}, "can't be swept"),
        ({"tune": {"data.split": "iid,classes"}}, "must all have the same"),
        ({"tune": {"strategy": "static,uav-sca"}}, "list the strategies"),
        ({"tune": {"eval-every": [1, 2]}}, "changes no result"),
        ({"tune": {"train.model": ["mlp", toys.Net]}}, "your own code"),
        ({"tune": RATES, "trials": 4000}, "the limit is 10,000"),
        ({"tune": {"flight.energy-budget-j": [1e6, 1]}}, "energy-budget-j"),
        ({"tune": RATES, "settings": QUICK | {"data.train-examples": 240}}, "216 beside those held out"),
        ({"tune": RATES, "settings": QUICK | {"data.validation-share": 1e-4}}, "holds out none"),
    ],
)
def test_bad_tuning_is_refused_before_anything_is_written(tmp_path, arguments, cause):
    with pytest.raises(uavfl.InputError, match=cause):
        uavfl.compare(**{"settings": QUICK, "strategies": ["uav-joint"], "out": tmp_path / "out"} | arguments)
    assert not (tmp_path / "out").exists()


def test_what_follows_from_a_tuned_value_goes_with_it(tmp_path):
    timed = {key: value for key, value in QUICK.items() if key != "rounds"}
    timed |= {"emulated-seconds": 8, "flight.seconds": 8, "radio.gain-db": -20}
    study = uavfl.compare(
        settings=timed, strategies=["uav-stream"], tune={"flight.updates": [1, 8]}, out=tmp_path
    )
    (trial,) = (run.settings for run in run_folders(StudyFolder(study.folder)))
    assert (trial.flight.updates, trial.rounds, trial.server.average_rounds) == (8, 8, 8)
