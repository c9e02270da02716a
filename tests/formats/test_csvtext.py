import csv

import pytest

from uavfl.core.storage import write_rows
from uavfl.formats.text import text_cell


@pytest.mark.parametrize("value", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\tx", "\rx", "  =1", "＝1"])
def test_what_a_spreadsheet_would_run_is_marked_as_text(value):
    assert text_cell(value) == "'" + value


@pytest.mark.parametrize("value", ["", "uav-sca", "a=b", "Café, north", "007"])
def test_other_text_is_unchanged(value):
    assert text_cell(value) == value


@pytest.mark.parametrize("label", ["a\r=9+9", "a\n=9+9", "a\r\n=9+9", 'a",=9+9', "a\r"])
def test_a_label_stays_one_cell(tmp_path, label):
    write_rows(tmp_path / "a.csv", ["label", "n"], [{"label": text_cell(label), "n": 1}])
    with (tmp_path / "a.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [["label", "n"], [label, "1"]]
