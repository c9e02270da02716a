"""A table with both coordinates in one column: finding that column, and cutting it in two."""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from uavfl.formats.sites.columns import Column, PairColumn, parse_pair_column
from uavfl.formats.sites.header import HEADER_WITHIN_ROWS, MAX_COLUMNS, Row, Table, body_of
from uavfl.formats.sites.listing import HEIGHTS
from uavfl.formats.sites.numbers import DECIMAL_MARKS, parse_coordinate
from uavfl.formats.sites.pairs import Pair, is_position, is_wkt, parse_pair
from uavfl.formats.sites.system_columns import names_a_grid
from uavfl.formats.sites.systems import find_system
from uavfl.formats.text import file_error, shown

WGS_84 = 4326

_MOST_CANDIDATES = 8
_BOTH = Column("both", None, "")


def find_combined(rows: Iterator[Row], path: Path) -> Table | None:
    """Return the table that has positions under a fitting name, or None. "Location" may hold words too."""
    head = list(islice(rows, HEADER_WITHIN_ROWS + 1))
    top, named = 0, list[int]()
    for number, row in enumerate(head):
        if any(is_position(row.cell(index)) for index in named):
            header, below = head[top], head[top + 1 :]
            filled = [index for index in named if any(is_position(row.cell(index)) for row in below)]
            if len(filled) > 1:
                names = shown([header.cells[index] for index in filled])
                raise file_error(path, header.place, f"the columns {names} give the position twice; keep one")
            return Table(head[:top], header, {filled[0]: _BOTH}, body_of(chain(below, rows), path))
        if found := [index for index, cell in enumerate(row.cells[:MAX_COLUMNS]) if parse_pair_column(cell)]:
            top, named = number, found[:_MOST_CANDIDATES]
    return None


def split_column(table: Table, path: Path) -> tuple[Table, tuple[str, ...], list[str]]:
    """Return the table with a column for each coordinate, notes of what was assumed, and what is not used."""
    (index,) = table.columns
    name = table.header.cells[index]
    column = parse_pair_column(name)
    assert column is not None
    for row in table.titles:
        if is_position(row.cell(index)):
            cause = f"it looks like a device, but the header is below it, at {table.header.place}"
            raise file_error(path, row.place, cause)
    pairs = [_read(row, index, name, column, path) for row in table.body]
    for row, pair in zip(table.body, pairs, strict=True):
        if (pair.form == "wkt") != (pairs[0].form == "wkt"):
            raise file_error(path, row.place, "some positions are WKT and some are not; write all alike")
    has_systems = any(pair.srid not in (None, WGS_84) for pair in pairs)
    if has_systems or (pairs[0].form == "wkt" and not column.in_degrees and names_a_grid(table)):
        column = column._replace(in_metres=True, metres_per_unit=None)  # WKT is in its system's own unit.
    notes = _assumptions(table, name, column, pairs, path)
    axes = ("x", "y") if column.in_metres else ("lat", "lon")

    def with_cells(row: Row, cells: list[str]) -> Row:
        return Row(row.place, [*row.cells[:index], *cells, *row.cells[index + 1 :]])

    body = [
        with_cells(row, _in_order(pair, column) + [f"EPSG:{pair.srid or ''}"] * has_systems)
        for row, pair in zip(table.body, pairs, strict=True)
    ]
    columns = {index + side: Column(axis, column.metres_per_unit, "") for side, axis in enumerate(axes)}
    header = with_cells(table.header, [name, name] + ["SRID"] * has_systems)
    return (
        Table(table.titles, header, columns, body),
        notes,
        [HEIGHTS] * any(pair.has_height for pair in pairs),
    )


def _read(row: Row, index: int, name: str, column: PairColumn, path: Path) -> Pair:
    cell = row.cell(index)
    pair, said = parse_pair(cell), f"column {shown(name)} is {shown(cell) if cell else 'empty'}"
    if pair is None and is_wkt(cell):
        cause = f"{said}, but a device must be one POINT (x y); export the points alone"
    elif pair is None:
        cause = f"{said}; write just two coordinates, as in '50.1 -10.2', or delete the row"
    elif pair.srid not in (None, WGS_84) and find_system(f"EPSG:{pair.srid}") is None:
        cause = f"its SRID, {pair.srid}, is no known coordinate system; export it in WGS 84 (EPSG:{WGS_84})"
    elif column.in_metres and (pair.srid == WGS_84 or pair.form == "hemispheres"):
        cause = f"{said}, which is in degrees; call the column 'GPS'"
    elif pair.form == "wkt" and column.east_first is False:
        cause = f"{said}, but WKT has the longitude first; if that holds here, call the column 'WKT'"
    else:
        return pair
    raise file_error(path, row.place, cause)


def _in_order(pair: Pair, column: PairColumn) -> list[str]:
    """Return x and y, or the latitude and the longitude."""
    if pair.form == "hemispheres":
        return [pair.first, pair.second]
    east_first = column.east_first
    if east_first is None:
        east_first = pair.form == "wkt" or column.in_metres
    return [pair.first, pair.second] if east_first == column.in_metres else [pair.second, pair.first]


def _assumptions(
    table: Table, name: str, column: PairColumn, pairs: list[Pair], path: Path
) -> tuple[str, ...]:
    """Where neither the name nor the cells tell the order and the unit, follow custom, or refuse."""
    bare = [
        (row, pair)
        for row, pair in zip(table.body, pairs, strict=True)
        if pair.form != "hemispheres" and not pair.srid
    ]
    if column.in_metres or column.east_first is not None or not bare:
        return ()
    is_text = bare[0][1].form != "wkt"
    fix = "call the column " + (
        "'lat lon', 'lon lat' or 'x y (m)'" if is_text else "'WKT (deg)' or 'WKT (m)'"
    )
    sizes = np.array([[_size(half) for half in _in_order(pair, column)] for _, pair in bare])
    if (beyond := (sizes > (90, 180)).any(axis=1)).any():
        order = "latitude and longitude" if is_text else "longitude and latitude"
        row = bare[int(beyond.argmax())][0]
        cause = f"{shown(row.cell(*table.columns))} is not a {order}, in that order"
        fix = fix if is_text else "add a column 'EPSG', or call this one 'WKT (m)' if it holds true metres"
        raise file_error(path, row.place, f"{cause}; mend it, or {fix}")
    if is_text and sizes[:, 1].max() <= 90:
        for row, pair in bare:
            if pair.form == "list" and not column.is_gps:
                cause = "in square brackets, the latitude or (as in GeoJSON) the longitude may be first"
                raise file_error(path, row.place, f"{cause}; {fix}")
        if not column.is_gps:
            return (f"column {shown(name)} is read as degrees, with the latitude first; to be sure, {fix}",)
    if not (column.is_gps or column.in_degrees) and np.ptp(sizes, axis=0).max() >= 1:
        return (f"column {shown(name)} is read as degrees, though it may hold metres; to be sure, {fix}",)
    return ()


def _size(angle: str) -> float:
    return max(abs(parse_coordinate(angle, "lat", mark) or 0) for mark in DECIMAL_MARKS)
