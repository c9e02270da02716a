"""The numbers of the summary table, and how the terminal shows them."""

import io
import math
import sys

import numpy as np
import pytest

from uavfl.core import storage
from uavfl.reporting import summary
from uavfl.reporting.records import Record
from uavfl.reporting.samples import over_trials, spread
from uavfl.reporting.tables import name_columns
from uavfl.reporting.terminal import print_summary
from uavfl.server.store.folder import RunFolder


def table(stored):
    record = Record.read(stored)
    columns = name_columns(record) + summary.outcome_columns(record) + summary.cost_columns(record)
    return {column.heading: column.cells for column in columns}


@pytest.fixture
def printed(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("FORCE_COLOR", raising=False)

    def text(stored):
        print_summary(stored)
        return capsys.readouterr().out

    return text


def test_the_interval_is_students():
    # 1, 2 and 6 have mean 3 and variance 7; tables give t = 4.303 for two degrees of freedom.
    mean, margin = over_trials([np.array([x]) for x in (1.0, 2.0, 6.0)])
    assert mean == pytest.approx([3])
    assert margin == pytest.approx([4.303 * math.sqrt(7 / 3)], rel=1e-4)


def test_each_entry_counts_only_the_trials_that_have_it():
    mean, margin = over_trials([np.array([1, np.nan, 5]), np.array([3, np.nan])])
    assert mean == pytest.approx([2, np.nan, 5], nan_ok=True)
    assert margin == pytest.approx([12.706, np.nan, np.nan], rel=1e-4, nan_ok=True)


def test_a_pick_keeps_both_ends():
    assert spread(range(10), 4) == [0, 3, 6, 9]
    assert spread("ab", 4) == ["a", "b"]


def test_accuracy_is_the_last_rounds_and_error_the_mean_of_decibels(make_run):
    cells = table(make_run(accuracy=[0.9, None, 0.7], nmse_db=[-10, None, -30]))
    assert cells["Accuracy"] == ["70.0"]
    assert cells["Error"] == ["-20.0"]  # The mean of the ratios would be −13 dB.
    assert cells["Propulsion"] == ["50.0"]


@pytest.mark.parametrize(
    ("folders", "shown"),
    [
        (["/home/me/sets/old", "/home/me/sets/new"], ["sets/old", "sets/new"]),
        (["/home/me/sets/old", "/home/you/sets/old"], ["/home/me/sets/old", "/home/you/sets/old"]),
    ],
)
def test_swept_paths_are_cut_short_only_if_they_still_differ(make_study, folders, shown):
    study = make_study([("static", 0, {"data.dir": folder}, {}) for folder in folders])
    assert table(study)["data.dir"] == shown


@pytest.mark.parametrize("loss", [None, 0.5])
def test_an_app_with_no_test_figure_is_pointed_out(make_run, loss):
    folder = make_run(accuracy=[None], loss=[loss])
    storage.write_json(folder.path / "summary.json", folder.summary() | {"app": "FedAvg"})
    notes = " ".join(summary.caveats(Record.read(RunFolder(folder.path))))
    assert ("neither an accuracy nor a loss" in notes) == (loss is None)


def test_sweep_points_are_not_pooled_as_trials(make_study):
    finals = {(-60, 0): 0.90, (-60, 1): 0.92, (-80, 0): 0.50, (-80, 1): 0.50}
    runs = [("a", trial, {"radio.gain-db": db}, {"accuracy": [x]}) for (db, trial), x in finals.items()]
    cells = table(make_study(runs))
    assert cells["radio.gain-db"] == ["-60", "-80"]
    assert cells["Accuracy"] == ["91.0 ± 12.7", "50.0 ± 0.0"]


def test_unfinished_trials_are_named_and_not_averaged(make_study, printed):
    study = make_study(
        [
            ("a", 0, {}, {"accuracy": [0.1, 0.8]}),
            ("a", 1, {}, {"accuracy": [0.1], "status": "failed", "error": "Training diverged."}),
            ("b", 0, {}, {"accuracy": [0.3], "status": "interrupted"}),
            ("b", 1, {}, {"status": "pending"}),
        ]
    )
    cells, text = table(study), printed(study)
    assert cells["Trials"] == ["1 of 2", "0 of 2"]
    assert cells["Accuracy"] == ["80.0", "-"]
    assert "3 of 4 runs are not finished" in text
    assert "run-1 failed after 1 of 9 rounds. Training diverged." in text
    assert "run-2 was interrupted after 1 of 9 rounds" in text


def test_a_finished_run_that_is_given_more_rounds_is_unfinished(make_run):
    cells = table(make_run().change({"rounds": 5}))
    assert cells["Rounds"] == ["3 of 5"]
    assert "Accuracy" not in cells


@pytest.mark.parametrize(("errors_db", "cell"), [([-math.inf, -10, -20], "-15.0"), ([-math.inf] * 3, "-inf")])
def test_an_exact_round_does_not_swallow_the_mean(make_run, printed, errors_db, cell):
    run = make_run(nmse_db=errors_db)
    assert table(run)["Error"] == [cell]
    assert "The error is -inf dB in" in printed(run)


def test_an_unbiased_trial_does_not_hide_the_others_bias(make_study, draw):
    biases_db = [[-math.inf] * 3, [-10] * 3, [-20] * 3]
    study = make_study([("a", trial, {}, {"bias_db": own}) for trial, own in enumerate(biases_db)])
    assert table(study)["Bias"][0].startswith("-15.0 ±")
    assert list(draw(study)["bias"].axes[0].lines[0].get_ydata()) == [-15] * 3


def test_missed_devices_and_broken_budgets_are_counted(make_run, printed):
    run = make_run({"flight.energy-budget-j": 100}, devices=[10, 0, 17], over_budget=[1, None, 0])
    # In round 1 the strategy asked only half of the devices, and none of those was missed.
    run.add_missing(2, dict.fromkeys(range(20), "dropped out"))
    run.add_missing(3, dict.fromkeys(range(3), "dropped out"))
    assert table(run)["Over budget"] == ["1 of 2"]
    assert "missed 23 of 60 replies" in printed(run)


def test_the_terminal_cuts_nothing_off_and_obeys_no_name(hostile_study, hostile_names, printed):
    text = printed(hostile_study)
    assert max(map(len, text.splitlines())) <= 80
    assert "\x1b" not in text
    assert "…" not in text
    for name in hostile_names[:-1]:
        assert name in text
    assert hostile_names[-1] in "".join(word for word in text.split() if set(word) <= set("long"))
    for heading, cells in table(hostile_study).items():
        assert heading == "Strategy" or all(cell in text for cell in cells)


def test_a_pipe_that_takes_only_ascii_gets_the_table(hostile_study, monkeypatch):
    pipe = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", pipe)
    print_summary(hostile_study)
    assert b"_hidden" in pipe.buffer.getvalue()
