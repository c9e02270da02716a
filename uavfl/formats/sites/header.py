"""Finding a table's header among its first rows."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import NamedTuple

from uavfl.core.errors import InputError
from uavfl.core.settings import MAX_DEVICES
from uavfl.formats.decoding import UNREADABLE
from uavfl.formats.sites.columns import Column, parse_column, parse_pair_column, words
from uavfl.formats.text import UNKNOWN_CODE_PAGE, file_error, shown

HEADER_WITHIN_ROWS = 100
MAX_COLUMNS = 256
TOO_MANY_DEVICES = f"there are more devices than the limit of {MAX_DEVICES:,}"

_PAIRS = (("x", "y"), ("lat", "lon"))


class Row(NamedTuple):
    """A row that is not empty: where it is, in words, and its trimmed cells."""

    place: str
    cells: list[str]

    def cell(self, index: int) -> str:
        """Return a cell, which is empty beyond the row's end."""
        return self.cells[index] if index < len(self.cells) else ""


class Table(NamedTuple):
    """A table cut at its header. `columns` holds, by index, x and y, or lat and lon, or one with both."""

    titles: list[Row]
    header: Row
    columns: dict[int, Column]
    body: list[Row]

    @property
    def in_degrees(self) -> bool:
        """Whether the coordinates are latitudes and longitudes."""
        return all(column.axis in ("lat", "lon") for column in self.columns.values())

    def cells(self, index: int) -> list[str]:
        """Return a column's cells below the header."""
        return [row.cell(index) for row in self.body]

    def others(self) -> dict[int, str]:
        """Return the names, by index, of the columns that hold something besides the coordinates."""
        indices = range(min(max(len(row.cells) for row in self.body), MAX_COLUMNS))
        filled = (index for index in indices if any(row.cell(index) for row in self.body))
        return {index: self.header.cell(index) for index in filled if index not in self.columns}


def find_table(rows: Iterator[Row], path: Path) -> Table | None:
    """Return the table under the first row that names two coordinates, or None if there is no such row."""
    titles: list[Row] = []
    for row in islice(rows, HEADER_WITHIN_ROWS):
        if columns := _coordinate_columns(row, path):
            below = list(islice(rows, 1))
            if below and _holds_units(below[0], columns):
                row, below = _with_units(row, below[0], columns), []
                if not (columns := _coordinate_columns(row, path)):
                    raise no_header([row], path)
            return Table(titles, row, columns, body_of(chain(below, rows), path))
        titles.append(row)
    return None


def body_of(rows: Iterator[Row], path: Path) -> list[Row]:
    """Return the rows below a header, unless they are too many."""
    body = list(islice(rows, MAX_DEVICES + 1))
    if len(body) > MAX_DEVICES:
        raise file_error(path, body[-1].place, TOO_MANY_DEVICES)
    return body


def no_header(rows: Iterable[Row], path: Path) -> InputError:
    """Return the error for rows without a header, about the row that comes nearest to being one."""
    needed = "the header needs the columns x and y (in metres) or lat and lon (in degrees)"
    row = max(rows, key=_likeness, default=None)
    if row is None:
        return file_error(path, None, "the file is empty")
    named = _named(row)
    if any(UNREADABLE in cell for cell in row.cells):
        return file_error(path, row.place, f"{needed}, and this {UNKNOWN_CODE_PAGE}")
    for index, column in named.items():
        if column.strange and len(named) > 1:
            units = "degrees" if column.axis in ("lat", "lon") else "m, km, cm, mm, ft, yd or mi"
            cause = f"{shown(column.strange)} in the column {shown(row.cells[index])} is not understood"
            return file_error(path, row.place, f"{cause}; the unit must be {units}")
    if name := _pair_name(row):
        cause = f"or both under {shown(name)}, as in 50.1 -10.2, in quotation marks if a comma parts them"
        return file_error(path, row.place, f"{needed}, {cause}")
    return file_error(
        path, row.place, f"{needed}, parted by commas, semicolons or tabs; found {shown(row.cells)}"
    )


def _likeness(row: Row) -> tuple[int, bool]:
    return len({column.axis for column in _named(row).values()}), bool(_pair_name(row))


def _pair_name(row: Row) -> str:
    return next((cell for cell in row.cells[:MAX_COLUMNS] if parse_pair_column(cell)), "")


def _named(row: Row) -> dict[int, Column]:
    cells = enumerate(row.cells[:MAX_COLUMNS])
    return {index: column for index, cell in cells if cell and (column := parse_column(cell))}


def _coordinate_columns(row: Row, path: Path) -> dict[int, Column]:
    understood = {index: column for index, column in _named(row).items() if not column.strange}
    axes = {column.axis for column in understood.values()}
    complete = [axis for pair in _PAIRS if axes.issuperset(pair) for axis in pair]
    columns = {
        index: column for axis in complete for index, column in understood.items() if column.axis == axis
    }
    if len(columns) > 2:
        names = shown([row.cells[index] for index in columns])
        raise file_error(path, row.place, f"the columns {names} give the position twice; keep one pair")
    return columns


def _holds_units(row: Row, columns: dict[int, Column]) -> bool:
    cells = [row.cell(index) for index in columns]
    meanings = [
        parse_column(f"{column.axis} {cell}") for column, cell in zip(columns.values(), cells, strict=True)
    ]
    return all(any(c.isalpha() or c == "°" for c in cell) for cell in cells) and all(
        meaning and not meaning.strange for meaning in meanings
    )


def _with_units(header: Row, units: Row, columns: dict[int, Column]) -> Row:
    """A name may span the columns of degrees, minutes and seconds, so a column with none takes its unit."""
    cells = [
        f"{name} {unit}" if index in columns or _adds_a_unit(name, unit) else name or unit
        for index, (name, unit) in enumerate(zip_longest(header.cells, units.cells, fillvalue=""))
    ]
    return Row(header.place, cells)


def _adds_a_unit(name: str, unit: str) -> bool:
    """A name that ends up with two units is not understood, so its column is named as unused."""
    return words(name)[:1] in (["height"], ["power"]) and not {*words(unit)} <= {*words(name)}
