"""Paired differences, and the verdicts on them."""

import numpy as np
import pytest
from scipy.stats import ttest_rel

from uavfl.core.storage import read_rows
from uavfl.reporting import comparison
from uavfl.reporting.page import write_tables
from uavfl.reporting.records import Record
from uavfl.reporting.terminal import print_summary


def trials(label, finals, point=None):
    """A final accuracy of None stands for a run that failed."""
    failed = {"accuracy": [0.99], "status": "failed"}
    return [
        (label, trial, point or {}, {"is_ideal": True} | (failed if x is None else {"accuracy": [x]}))
        for trial, x in enumerate(finals)
    ]


def saved(study):
    write_tables(study, Record.read(study))
    return read_rows(study.path / "comparison.csv")


def cells(study):
    return {
        column.heading: column.cells for column in comparison.comparison_table(Record.read(study)).figures
    }


def test_intervals_are_scipys_at_each_point_of_a_sweep(make_study):
    rng = np.random.default_rng(0)
    finals = {(label, db): rng.uniform(0.5, 1, 4) for db in (-60, -80) for label in ("z", "=a")}
    runs = [run for (label, db), xs in finals.items() for run in trials(label, xs, {"radio.gain-db": db})]
    rows = saved(make_study(runs))
    assert (
        ",".join(rows[0])
        == "strategy,radio.gain-db,trials,accuracy,difference,difference_low,difference_high"
    )
    assert [(row["strategy"], row["trials"]) for row in rows] == [("z", "4"), ("'=a", "4")] * 2
    for row, db in zip(rows[1::2], (-60, -80), strict=True):
        own, first = finals["=a", db], finals["z", db]
        expected = [db, 4, own.mean(), (own - first).mean(), *ttest_rel(own, first).confidence_interval()]
        assert [float(cell) for cell in list(row.values())[1:]] == pytest.approx(expected, rel=1e-9)
    assert float(rows[0]["difference"]) == 0


def test_a_steady_lead_wins_and_a_larger_unsteady_one_does_not(make_study, capsys):
    study = make_study(
        trials("first", [0.5, 0.7, 0.9])
        + trials("steady", [0.51, 0.711, 0.912])
        + trials("unsteady", [0.8, 0.65, 0.95])
        + trials("behind", [0.4, 0.61, 0.8])
        + trials("same", [0.5, 0.7, 0.9])
    )
    assert cells(study)["Verdict"] == ["better", "can't tell", "worse", "can't tell"]
    print_summary(study)
    assert "+0.85 to +1.35" in capsys.readouterr().out  # 1.1 ± 4.303 · 0.1 / √3


def test_only_trials_that_both_finished_are_paired(make_study):
    study = make_study(
        trials("a", [None, 0.5, 0.6, 0.7]) + trials("b", [0.1, 0.6, None, 0.9]) + trials("c", [None] * 4)
    )
    _, b, c = saved(study)
    interval = ttest_rel([0.6, 0.9], [0.5, 0.7]).confidence_interval()
    assert [float(cell) for cell in list(b.values())[1:]] == pytest.approx([2, 0.75, 0.15, *interval])
    assert list(c.values()) == ["c", "0", "", "", "", ""]
    assert cells(study)["Pairs"] == ["2 of 4"]


def test_one_trial_has_no_winner(make_study):
    study = make_study(trials("a", [0.25]) + trials("b", [1.0]))
    assert list(saved(study)[1].values()) == ["b", "1", "1.0", "0.75", "", ""]
    assert cells(study)["Verdict"] == ["can't tell"]


def test_a_point_without_the_first_strategy_has_no_difference(make_study):
    study = make_study(
        trials("a", [0.5], {"flight.seconds": 120}) + trials("b", [0.75], {"flight.seconds": 80})
    )
    assert list(saved(study)[1].values()) == ["b", "80", "1", "0.75", "", "", ""]
    assert comparison.comparison_table(Record.read(study)) is None
