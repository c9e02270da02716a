"""From a table's cells to coordinates, refusing whatever could be read in two ways."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from uavfl.core.arrays import Matrix
from uavfl.formats.sites.angle_columns import join_angles
from uavfl.formats.sites.columns import METRES_PER_UNIT, names_a_hemisphere, parse_part, words
from uavfl.formats.sites.combined import split_column
from uavfl.formats.sites.header import MAX_COLUMNS, Table
from uavfl.formats.sites.listing import Listing, is_id_column, quoted
from uavfl.formats.sites.nmea import from_nmea
from uavfl.formats.sites.numbers import DECIMAL_MARKS, is_number, parse_cell
from uavfl.formats.sites.own_numbers import own_numbers
from uavfl.formats.sites.pairs import is_wkt
from uavfl.formats.sites.system_columns import row_systems
from uavfl.formats.sites.systems import find_system
from uavfl.formats.text import file_error, shown

# If reading "399.412" as thousands would make the site wider than this, the point is a decimal one.
PLAUSIBLE_WIDTH_M = 100_000

_SUMMARY = re.compile(r"(?i)((grand |sub)?totals?|sum|summe|gesamt|mean|average|median)\s*:?")
_UNIT = re.compile(r"(x|y|xy|coord|coordinate|pos|position)?(units?|uom)")
# In German, "Datum" is a date, which begins with a digit.
_DATUM = re.compile(r"(?i)\bdatum\s*[:=]\s*(?!wgs|world)[a-z]\w*")
_NEGATIVE_SIDES = ({"south", "southern", "sud", "sur", "sul"}, {"west", "western", "ouest", "oeste"})
_OTHER_UNITS = {unit for unit, metres in METRES_PER_UNIT.items() if metres != 1}


def table_listing(table: Table, customary_mark: str | None, path: Path) -> Listing:
    """Return a table's devices. `customary_mark` decides "1,234" where the table's other numbers don't."""
    if not table.body:
        raise file_error(path, table.header.place, "there are no devices below the header")
    notes: tuple[str, ...] = ()
    heights: list[str] = []
    used: list[int] = []
    if len(table.columns) == 1:
        customary_mark = "." if is_wkt(table.body[0].cell(*table.columns)) else customary_mark
        table, notes, heights = split_column(table, path)
    labels = {name: table.cells(index) for index, name in table.others().items() if is_id_column(name)}
    _check_rows_are_devices(table, labels, path)
    if table.in_degrees:
        table, used = join_angles(table, path)
        table, assumed = from_nmea(table, path)
        notes += assumed
    values = _values(table, customary_mark, path)
    if not any(cells[-1] for cells in labels.values()) and _ends_with_sums(values):
        raise file_error(path, table.body[-1].place, "it is the sum of the rows above; delete it, or add ids")
    systems, doubts = row_systems(table, values, path)
    if not table.in_degrees:
        used += _check_units(table, values, systems.names if systems else [], path)
    names, values, telling = systems or ([], values, [])
    numbers, own = own_numbers(table, path)
    others = [*_others(table, used + telling + own), *_hemispheres_in_titles(table, values), *heights]
    places = [row.place for row in table.body]
    return Listing(places, labels, values, table.in_degrees, notes + doubts, others, names, numbers)


def _others(table: Table, used: list[int]) -> Iterator[str]:
    """Yield, in words, what the table holds beside its positions."""
    counts = [[str(number + first) for number in range(len(table.body))] for first in (0, 1)]
    for index, name in table.others().items():
        # pandas and R number their rows in a first column with no name.
        if index not in used and (name or index or table.cells(0) not in counts):
            yield quoted(name) if name else f"column {index + 1}, which has no name"
    for index, name in enumerate(table.header.cells[:MAX_COLUMNS]):
        # Other empty columns lose nothing, but without a part of an angle the site moves.
        if not any(table.cells(index)) and (names_a_hemisphere(name) or parse_part(name)[0]):
            yield f"{quoted(name)}, which is empty"
    if any(any(row.cells[MAX_COLUMNS:]) for row in table.body):
        yield f"the columns after the first {MAX_COLUMNS}"
    for row in table.titles:
        title = " ".join(row.cells)
        if code := re.search(r"(?i)epsg\W{0,3}(?!4326)\d{4,6}", title):
            yield f"{quoted(code[0])} in {row.place} (give it in a column 'EPSG')"
        elif datum := _DATUM.search(title):
            yield f"{quoted(datum[0])} in {row.place} (give it in a column 'datum')"


def _hemispheres_in_titles(table: Table, values: Matrix) -> Iterator[str]:
    """Yield a title's word for a hemisphere in which no device lies."""
    for row in table.titles if table.in_degrees else ():
        for angles, names in zip(values.T, _NEGATIVE_SIDES, strict=True):
            if (angles >= 0).all() and (found := names & {*words(" ".join(row.cells))}):
                yield f"{quoted(min(found))} in {row.place} (if that is the hemisphere, write minus signs)"


def _check_rows_are_devices(table: Table, labels: dict[str, list[str]], path: Path) -> None:
    for row in table.titles:
        if all(is_number(row.cell(index)) for index in table.columns):
            raise file_error(
                path,
                row.place,
                f"it looks like a device, but the header is below it, at {table.header.place}",
            )
    all_have_hashes = all(row.cells[0].startswith("#") for row in table.body)
    for number, row in enumerate(table.body):
        for cell in [row.cells[0], *(cells[number] for cells in labels.values())]:
            if _SUMMARY.fullmatch(cell):
                raise file_error(
                    path, row.place, f"{shown(cell)} looks like a summary, not a device; delete the row"
                )
        if row.cells[0].startswith("#") and 0 not in table.columns and not all_have_hashes:
            raise file_error(
                path, row.place, "it starts with #, so it may be a comment; delete the row or the #"
            )


def _values(table: Table, customary_mark: str | None, path: Path) -> Matrix:
    """Read both coordinate columns with the one decimal mark that suits all their cells."""
    point, comma = (_reading(table, mark) for mark in DECIMAL_MARKS)
    if (unread := np.isnan(point) & np.isnan(comma)).any():
        place, name, cell = _first_cell(table, unread)
        if unread[first := np.argwhere(unread)[0, 0]].all():
            cells = [cell for cell in table.body[first].cells if cell]
            example = "-33.875 or 33°52'30\"S" if table.in_degrees else "-1250.5"
            cause = f"the row {shown(cells)} has no position that can be read; write each coordinate as"
            raise file_error(path, place, f"{cause} {example}, or delete the row if it is no device")
        raise file_error(
            path, place, f"{name} is {shown(cell)}, which is not a number" if cell else f"{name} is empty"
        )
    readings = [reading for reading in (point, comma) if not np.isnan(reading).any()]
    if not readings:
        place, name, cell = _first_cell(table, min(np.isnan(point), np.isnan(comma), key=np.sum))
        raise file_error(path, place, f"{name} is {shown(cell)}, but other cells use another decimal mark")
    if len(readings) == 1 or np.array_equal(point, comma):
        return readings[0]
    place, name, cell = _first_cell(table, point != comma)
    mark, decimals, thousands = (".", point, comma) if "." in cell else (",", comma, point)
    if mark == customary_mark or np.ptp(thousands, axis=0).max() > PLAUSIBLE_WIDTH_M:
        return decimals
    choices = f"{cell.replace(mark, '')} or {cell}0"
    raise file_error(
        path, place, f"{name} is {shown(cell)}, which may be thousands or decimals; write {choices}"
    )


def _reading(table: Table, mark: str) -> Matrix:
    """Return metres or degrees under one decimal mark, with NaN where a cell is not a number."""
    columns = table.columns.items()
    cells = [[parse_cell(row.cell(i), column.axis, mark) for i, column in columns] for row in table.body]
    scales = [column.metres_per_unit or 1 for column in table.columns.values()]
    # Far out of range is still out of range, and is safe to sum and scale.
    return np.array(cells, float).clip(-1e100, 1e100) * scales


def _first_cell(table: Table, where: Matrix) -> tuple[str, str, str]:
    """Return the place, the column's name and the text of the first marked cell."""
    number, side = np.argwhere(where)[0]
    row, index = table.body[number], list(table.columns)[side]
    return row.place, f"column {shown(table.header.cells[index])}", row.cell(index)


def _contradicts(unit: str, system_name: str) -> bool:
    """Return whether this is a length other than a grid's own. A survey foot passes for a foot."""
    metres, system = METRES_PER_UNIT.get(unit.lower()), find_system(system_name)
    if not (metres and system and system.is_projected):
        return False
    return not math.isclose(metres, system.axis_info[0].unit_conversion_factor, rel_tol=1e-4)


def _ends_with_sums(values: Matrix) -> bool:
    # In a smaller table it happens by chance: the last corner of a square is the sum of the others.
    if len(values) < 6 or not values[-1].all():
        return False
    return bool(np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-6, atol=0))


def _check_units(table: Table, values: Matrix, systems: list[str], path: Path) -> list[int]:
    """Refuse to take x and y for metres if the header does not say so and something else says otherwise.

    Return the columns of units that confirm the metres.
    """
    stated = [column.metres_per_unit for column in table.columns.values()]
    if None not in stated:
        return []
    fix = "name the unit in both headers, as in 'x (m)' and 'y (m)'"
    if set(stated) - {None, 1}:
        raise file_error(path, table.header.place, f"only one coordinate has a unit; {fix}")
    unit_columns = [index for index, name in table.others().items() if _UNIT.fullmatch("".join(words(name)))]
    if systems:
        for row, name in zip(table.body, systems, strict=True):
            for unit in (row.cell(index) for index in unit_columns[:4]):
                if _contradicts(unit, name):
                    cause = (
                        f"{shown(unit)} may be the unit of x and y, but their coordinate system has another"
                    )
                    raise file_error(path, row.place, f"{cause}; {fix}")
        return []
    notes = [(row.place, cell) for row in table.titles for cell in row.cells[:MAX_COLUMNS]]
    notes += [(row.place, row.cell(index)) for index in unit_columns[:4] for row in table.body]
    for place, note in notes:
        if units := _OTHER_UNITS.intersection(words(note[:500])):
            raise file_error(path, place, f"{shown(min(units))} may be the unit of x and y; {fix}")
    sizes = np.abs(values).max(axis=0)
    if (
        not any(stated)
        and 1 < sizes.max() <= 180
        and sizes.min() <= 90
        and 0 < np.ptp(values, axis=0).max() < 1
    ):
        cause = "x and y look like degrees, as all devices would stand within a metre"
        raise file_error(path, table.header.place, f"{cause}; call them lon and lat, or {fix}")
    return [i for i in unit_columns if all(METRES_PER_UNIT.get(cell.lower()) == 1 for cell in table.cells(i))]
