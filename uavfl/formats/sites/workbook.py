"""Finding the table in an Excel workbook (.xlsx)."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

from uavfl.core.errors import InputError
from uavfl.formats.sites.archive import TOO_LARGE, unpack
from uavfl.formats.sites.combined import find_combined
from uavfl.formats.sites.header import HEADER_WITHIN_ROWS, MAX_COLUMNS, Row, Table, find_table, no_header
from uavfl.formats.sites.markup import check_elements
from uavfl.formats.text import file_error, shown

EXCEL_ROWS = 1 << 20
MAX_ROWS = 4 * EXCEL_ROWS

_ALONE = "save the sheet of devices alone, as CSV"


def workbook_table(data: bytes, path: Path) -> Table:
    """Return the table on the one visible sheet that has coordinates. Formulas give their saved values."""
    parts = dict(unpack(data, path, lambda _: True))
    # An XML entity could multiply the size that a part states.
    if any(b"<!ENTITY" in part for part in parts.values()):
        raise file_error(path, None, f"{TOO_LARGE}; {_ALONE}")
    check_elements(b"".join(parts.values()), path)
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it would not keep.
            return _only_table(_Rationed(parts), path)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook raises whatever openpyxl or the XML parser does.
        cause = "it is not an .xlsx workbook, or is damaged or truncated; save it as .xlsx or CSV"
        raise file_error(path, None, cause) from error


class _Rationed(io.BytesIO):
    """An archive that can be read only twice over, as any number of sheets could name one large part."""

    def __init__(self, parts: dict[str, bytes]) -> None:
        super().__init__()
        with zipfile.ZipFile(self, "w") as archive:
            for name, part in parts.items():
                archive.writestr(name, part)
        self._bytes_left = 2 * self.tell() + 100_000

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        self._bytes_left -= len(data)
        if self._bytes_left < 0:
            raise OSError("its sheets share their cells")
        return data


def _only_table(file: io.BytesIO, path: Path) -> Table:
    from openpyxl import load_workbook  # Only workbooks pay for the import.

    book, tally = load_workbook(file, read_only=True, data_only=True, keep_links=False), count(1)
    sheets = {one.title: _rows(one, tally, path) for one in book.worksheets if one.sheet_state == "visible"}
    heads = {title: list(islice(rows, HEADER_WITHIN_ROWS + 1)) for title, rows in sheets.items()}
    for find in (find_table, find_combined):
        found = {title: find(chain(heads[title], rows), path) for title, rows in sheets.items()}
        tables = {title: table for title, table in found.items() if table}
        if len(tables) > 1:
            cause = f"the sheets {shown(list(tables))} all hold positions; hide all but one"
            raise file_error(path, None, cause)
        if tables:
            return tables.popitem()[1]
    raise no_header(chain.from_iterable(heads.values()), path)


def _rows(sheet: Any, tally: Iterator[int], path: Path) -> Iterator[Row]:
    sheet.reset_dimensions()  # The size that a sheet states for itself is often wrong.
    for number, values in enumerate(sheet.iter_rows(1, EXCEL_ROWS, values_only=True), 1):
        if next(islice(tally, len(values) // MAX_COLUMNS, None)) > MAX_ROWS:
            cause = f"it has more rows than the limit of {MAX_ROWS:,}, where a wide row counts as several"
            raise file_error(path, None, f"{cause}; {_ALONE}")
        if values.count(None) == len(values):
            continue
        cells, rest = [_text(value) for value in values[:MAX_COLUMNS]], values[MAX_COLUMNS:]
        if any(cells):
            # One more cell stands for all those that are not read, so that a warning can name them.
            cells += [""] * (MAX_COLUMNS - len(cells)) + ["…"] * (rest.count(None) < len(rest))
            yield Row(f"sheet {shown(sheet.title)}, row {number}", cells)


def _text(value: Any) -> str:
    """Excel stores the angle 47:10:12 as a duration, which Python would write in days."""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value), timedelta(minutes=1))
        sign = "-" * (value < timedelta())
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds.total_seconds():.6f}".rstrip("0").rstrip(
            "."
        )
    return "" if value is None else str(value).strip()
