"""Runs of unequal length, as an earlier release or an edited config may have left them."""

import pytest

from tests.reporting.conftest import write_study
from uavfl.reporting.page import write_report
from uavfl.reporting.records import Record
from uavfl.reporting.summary import caveats, summary_rows


@pytest.mark.parametrize(
    ("short", "long", "at", "expected"),
    [
        ([0.1, 0.2], [0.3, 0.4, 0.9], 2, [0.2, 0.4]),
        ([None, 0.1, 0.2], [None, 0.3, None, 0.9], 2, [0.1, 0.3]),
        ([None, 0.2], [None, None, 0.9], 2, [None, None]),
    ],
)
def test_they_are_compared_at_the_last_round_that_tested_all(tmp_path, no_figures, short, long, at, expected):
    study = write_study(tmp_path, [("a", 0, {}, {"accuracy": short}), ("b", 0, {}, {"accuracy": long})])
    record = Record.read(study)
    assert [row["accuracy"] for row in summary_rows(record)] == expected
    assert f"compared at round {at}." in caveats(record)[0]
    if None in expected:
        assert "unequal length" in write_report(study).read_text()


def test_a_sweep_of_rounds_is_meant(tmp_path):
    runs = [("a", 0, {"rounds": len(values)}, {"accuracy": values}) for values in ([0.1], [0.1, 0.2])]
    record = Record.read(write_study(tmp_path, runs))
    assert [row["accuracy"] for row in summary_rows(record)] == [0.1, 0.2]
    assert not caveats(record)
