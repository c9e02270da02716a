import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl import Workbook

from uavfl.core.errors import InputError
from uavfl.formats.sites.reading import read_devices

ROWS = [("id", "x", "y"), (1, -1399.4, 1.234), ("b", 12, 850)]
POSITIONS = [[-1399.4, 1.234], [12, 850]]


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title == "hidden" else "visible"
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "site.xlsx")
        return tmp_path / "site.xlsx"

    return save


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: change(archive.read(name)) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    return path


def test_the_table_is_found_on_any_visible_sheet_and_below_a_title(workbook):
    moved = [["Survey"], [], *[(None, *row) for row in ROWS]]
    devices = read_devices(workbook(notes=[["Read me"]], hidden=ROWS[:2], devices=moved))
    assert devices.ids == ("1", "b")
    np.testing.assert_array_equal(devices.coordinates, POSITIONS)


def test_a_sheet_that_understates_its_size_loses_no_rows(workbook):
    path = rewrite(workbook(devices=ROWS), lambda data: data.replace(b'ref="A1:C3"', b'ref="A1:C2"'))
    np.testing.assert_array_equal(read_devices(path).coordinates, POSITIONS)


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"old": ROWS, "new": ROWS}, "the sheets .* all hold positions"),
        ({"a": [*ROWS, ("c", datetime.date(2024, 5, 1), 2)]}, "sheet 'a', row 4: column 'x' .* not a number"),
        ({"a": [*ROWS, ("c", True, 2)]}, "row 4: column 'x' is 'True'"),
        ({"a": [("id", "x", "z")]}, "row 1: the header needs"),
    ],
)
def test_faults_name_their_sheet_and_row(workbook, sheets, message):
    with pytest.raises(InputError, match=message):
        read_devices(workbook(**sheets))


@pytest.mark.parametrize("padding", [b" " * 2_000_000, b"<!ENTITY"], ids=["spaces", "entities"])
def test_a_small_file_that_would_unpack_to_a_large_one_is_refused(workbook, padding):
    with pytest.raises(InputError, match="unpacked, it is larger than the limit"):
        read_devices(rewrite(workbook(devices=ROWS), lambda data: data + padding))


def test_a_damaged_workbook_is_named_as_such(workbook):
    path = rewrite(workbook(devices=ROWS), lambda data: data.replace(b"</sheetData>", b""))
    for damaged in (path.read_bytes(), path.read_bytes()[:1000]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged or truncated"):
            read_devices(path)


def test_many_sheets_are_read_unless_they_share_one_part(tmp_path):
    book, file = Workbook(write_only=True), tmp_path / "site.xlsx"
    devices, *_ = [book.create_sheet() for _ in range(30)]
    for row in [["x", "y"], *[[5, 7]] * 1000]:
        devices.append(row)
    book.save(file)
    assert len(read_devices(file).ids) == 1000

    with zipfile.ZipFile(file) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/workbook.xml"] = re.sub(rb"rId\d+", b"rId1", parts["xl/workbook.xml"])
    with zipfile.ZipFile(file, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    with pytest.raises(InputError, match="damaged"):
        read_devices(file)
