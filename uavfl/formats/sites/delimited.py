"""Finding the table in text whose cells are parted by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, product
from pathlib import Path

from uavfl.formats.sites.combined import find_combined
from uavfl.formats.sites.header import HEADER_WITHIN_ROWS, MAX_COLUMNS, Row, Table, find_table, no_header
from uavfl.formats.sites.numbers import is_number
from uavfl.formats.sites.pairs import is_position
from uavfl.formats.text import file_error

MAX_LINES = 200_000
MAX_WRAPPED_NUMBERS = 100_000
# Each separator, and the decimal mark that goes with it by custom.
SEPARATORS = {",": ".", ";": ",", "\t": None, "|": None}

_DIGIT = re.compile(r"\d")
_WHOLE = re.compile(r"[-+−]?\d+")
_OPEN_QUOTE = 'a quotation mark (") is not closed, and swallows the lines after it'
_TOO_LONG = f"a cell is too long, or {_OPEN_QUOTE}"


def delimited_table(text: str, path: Path) -> tuple[Table, str | None]:
    """Return the table, and its customary decimal mark. The separator is the one that reveals a header."""
    for find, (separator, decimal_mark) in product((find_table, find_combined), SEPARATORS.items()):
        table = find(_rows(text, separator, path), path)
        if table and not _is_cut_wrongly(table):
            _check_quotes(table, separator, path)
            _check_widths(table, separator, path)
            return table, decimal_mark
    tried = (islice(_rows(text, separator, path), HEADER_WITHIN_ROWS) for separator in SEPARATORS)
    raise no_header((row for rows in tried for row in rows), path)


def _rows(text: str, separator: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if line > MAX_LINES:
                raise file_error(path, line, f"there are more lines than the limit of {MAX_LINES:,}")
            if "".join(cells).strip():
                yield Row(f"line {line}", [cell.strip() for cell in cells])
            line = reader.line_num + 1
    except csv.Error:
        raise file_error(path, line, _TOO_LONG) from None


def _is_cut_wrongly(table: Table) -> bool:
    """Cut at its comma, "Sensor<tab>lat,lon" would pass for two columns."""
    rows = [table.header, *table.body[:1]]
    return any(all("\t" in row.cell(index) for row in rows) for index in table.columns)


def _check_quotes(table: Table, separator: str, path: Path) -> None:
    """Refuse a quoted cell that holds what look like rows, whose devices would be lost without a word."""
    looked_at = 0
    for row in [table.header, *table.body]:
        is_wrapped = (cell for cell in row.cells if "\n" in cell or cell.startswith(separator))
        for line in (line for cell in is_wrapped for line in cell.split("\n")):
            parts = [part.strip(' "') for part in line.split(separator) if _DIGIT.search(part)]
            if (looked_at := looked_at + len(parts)) > MAX_WRAPPED_NUMBERS:
                raise file_error(path, row.place, _TOO_LONG)
            if sum(map(is_number, parts)) >= 2 or (len(table.columns) == 1 and any(map(is_position, parts))):
                raise file_error(path, row.place, _OPEN_QUOTE)


def _check_widths(table: Table, separator: str, path: Path) -> None:
    """Refuse a row whose cells may have slipped into other columns. Spare or missing empty ends are fine."""
    width, last_coordinate = len(table.header.cells), max(table.columns)
    full = next((row for row in table.body if len(row.cells) >= width), table.header)
    later_numbers = [i for i in range(last_coordinate + 1, width)[:MAX_COLUMNS] if is_number(full.cells[i])]
    for row in table.body:
        cause = f"it has {len(row.cells)} cells, but the header has {width}"
        if (
            later_numbers
            and last_coordinate < len(row.cells) < width
            and not is_number(row.cell(later_numbers[-1]))
        ):
            raise file_error(path, row.place, cause)
        if len(row.cells) > width:
            overflows = any(row.cells[width:])
            may_be_split = separator == "," and all(_WHOLE.fullmatch(row.cells[i]) for i in table.columns)
            if may_be_split and (overflows or last_coordinate < width - 1):
                raise file_error(
                    path, row.place, f"{cause}; with decimal commas, part the cells by semicolons"
                )
            if overflows:
                raise file_error(path, row.place, cause)
