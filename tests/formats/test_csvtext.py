import pytest

from uavfl.formats.text import text_cell


@pytest.mark.parametrize("value", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\tx", "\rx", "  =1", "＝1"])
def test_what_a_spreadsheet_would_run_is_marked_as_text(value):
    assert text_cell(value) == "'" + value


@pytest.mark.parametrize("value", ["", "uav-sca", "a=b", "Café, north", "007"])
def test_other_text_is_unchanged(value):
    assert text_cell(value) == value
