"""Finding the table in an Excel workbook (.xlsx)."""

import io
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from uavfl.core.errors import InputError
from uavfl.formats.sites.archive import TOO_LARGE, unpack
from uavfl.formats.sites.combined import find_combined
from uavfl.formats.sites.header import HEADER_WITHIN_ROWS, MAX_COLUMNS, Row, Table, find_table, no_header
from uavfl.formats.text import file_error, shown

EXCEL_ROWS = 1 << 20


def workbook_table(data: bytes, path: Path) -> Table:
    """Return the table on the one visible sheet that has coordinates. Formulas give their saved values."""
    # An XML entity could multiply the size that a part states.
    if any(b"<!ENTITY" in part for _, part in unpack(data, path, lambda _: True)):
        raise file_error(path, None, f"{TOO_LARGE}; save the sheet of devices alone, as CSV")
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it would not keep.
            return _only_table(data, path)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook raises whatever zipfile, zlib or the XML parser does.
        cause = "it is not an .xlsx workbook, or is damaged or truncated; save it as .xlsx or CSV"
        raise file_error(path, None, cause) from error


def _only_table(data: bytes, path: Path) -> Table:
    from openpyxl import load_workbook  # Only workbooks pay for the import.

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    for find in (find_table, find_combined):
        if tables := {sheet.title: table for sheet in sheets if (table := find(_rows(sheet), path))}:
            break
    else:
        raise no_header((row for sheet in sheets for row in islice(_rows(sheet), HEADER_WITHIN_ROWS)), path)
    if len(tables) > 1:
        raise file_error(path, None, f"the sheets {shown(list(tables))} all hold positions; hide all but one")
    return tables.popitem()[1]


def _rows(sheet: Any) -> Iterator[Row]:
    # The bounds are given because the size that a sheet states for itself is often wrong.
    for number, values in enumerate(sheet.iter_rows(1, EXCEL_ROWS, 1, MAX_COLUMNS, values_only=True), 1):
        if values.count(None) < len(values):
            cells = ["" if value is None else str(value).strip() for value in values]
            if any(cells):
                yield Row(f"sheet {shown(sheet.title)}, row {number}", cells)
