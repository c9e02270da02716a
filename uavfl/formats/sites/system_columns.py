"""Columns that say which coordinate system a row is in: a UTM zone, an EPSG code or a datum."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from uavfl.core.arrays import Matrix
from uavfl.formats.sites.columns import names_a_hemisphere, words
from uavfl.formats.sites.header import Table
from uavfl.formats.sites.systems import MAX_SYSTEMS, WGS_84, find_system, utm_system
from uavfl.formats.text import file_error, shown

if TYPE_CHECKING:
    from pyproj import CRS

# Devices in two zones are hundreds of kilometres apart on paper. Nearer ones are in zones of another kind.
ZONES_APART_M = 100_000

_SYSTEM_NAME = re.compile(r"\b(epsg|srid|crs|srs|wkid|projection|datum|(coord|ref)\w* ?sys\w*)\b")
_ZONE_WORDS = {"zone", "utmzone", "utm", "zona", "fuseau", "huso", "fuso", "gzd"}
_ZONE = re.compile(r"(?:UTM|ZONE|\s)*(0?[1-9]|[1-5]\d|60)(?:\.0)?[\s_-]*([C-HJ-NP-X]|NORTH|SOUTH|)")
_BANDS = "CDEFGHJKLMNPQRSTUVWX"  # Of 8° of latitude each, from 80° S.
_METRES_A_DEGREE = 110_900
_EQUATOR_IN_THE_SOUTH_M = 1e7


class Systems(NamedTuple):
    """Each row's system, its x and y in that system's unit, and the columns that told."""

    names: list[str]
    points: Matrix
    columns: list[int]


def row_systems(table: Table, values: Matrix, path: Path) -> tuple[Systems | None, tuple[str, ...]]:
    """Return the rows' systems if the table states them, and notes. `values` are metres or degrees."""
    for index in _system_columns(table):
        if systems := _by_name(table, index, values, path):
            return systems, ()
    if not table.in_degrees and ((values >= (1e5, 0)) & (values <= (9e5, 1e7))).all():
        for index in _zone_columns(table, values):
            if zones := _zones(table, index, values, path):
                return _by_zone(table, index, zones, values, path)
    return None, ()


def names_a_grid(table: Table) -> bool:
    """Return whether a column gives the first row a projected system."""
    systems = (find_system(table.body[0].cell(index)) for index in _system_columns(table))
    return any(system and system.is_projected for system in systems)


def _system_columns(table: Table) -> list[int]:
    """Return the first few, as PROJ is slow to find that it does not know a name. A code includes a datum."""
    names = {index: " ".join(words(name)) for index, name in table.others().items()}
    found = [index for index, name in names.items() if _SYSTEM_NAME.search(name)]
    return sorted(found, key=lambda index: "datum" in names[index])[:3]


def _by_name(table: Table, index: int, values: Matrix, path: Path) -> Systems | None:
    """Return None if the column fits no row: it may hold dates, or the system of other coordinates."""
    cells, name = table.cells(index), table.header.cells[index]
    has_unit = any(column.metres_per_unit for column in table.columns.values())
    may_be_degrees = table.in_degrees or not (has_unit or "datum" in words(name) or abs(values).max() > 360)
    fitting = _named_systems(
        table, index, lambda system: may_be_degrees if system.is_geographic else not table.in_degrees, path
    )
    if not fitting:
        return None
    if has_unit:
        values = values / [[fitting[cell].axis_info[0].unit_conversion_factor] for cell in cells]
    return Systems(cells, values[:, ::-1] if table.in_degrees else values, [index])


def _named_systems(table: Table, index: int, fits: "Callable[[CRS], bool]", path: Path) -> "dict[str, CRS]":
    """Return the system that each cell of a column names. Either all the cells must fit, or none."""
    cells, name = table.cells(index), table.header.cells[index]
    if len(set(cells)) > MAX_SYSTEMS:
        return {}
    fitting = {cell: system for cell in set(cells) if (system := find_system(cell)) and fits(system)}
    for row, cell in zip(table.body, cells, strict=True):
        if fitting and cell not in fitting:
            cause = f"column {shown(name)} is {shown(cell)}, which is no coordinate system for this position"
            raise file_error(path, row.place, cause)
    return fitting


def _zone_columns(table: Table, values: Matrix) -> Iterator[int]:
    """Yield those named as zones, and then, if the devices seem far apart, any with cells such as 17N."""
    names = {index: set(words(name)) for index, name in table.others().items()}
    named = [index for index, own in names.items() if own & _ZONE_WORDS and "time" not in own]
    yield from sorted(named, key=lambda index: "utm" not in names[index])
    for index in names if _seem_far_apart(values) else ():
        if all((zone := _ZONE.fullmatch(cell.upper())) and zone[2] for cell in table.cells(index)):
            yield index


def _seem_far_apart(values: Matrix) -> bool:
    return bool(np.ptp(values, axis=0).max() > ZONES_APART_M)


def _zones(table: Table, index: int, values: Matrix, path: Path) -> list[tuple[int, str]]:
    """Return each row's number and letter, or nothing if these are zones of another kind."""
    name = table.header.cells[index]
    found = [_ZONE.fullmatch(cell.upper()) for cell in table.cells(index)]
    zones = [(int(zone[1]), zone[2]) for zone in found if zone]
    is_one_zone = all(found) and len({number for number, _ in zones}) == 1
    if not zones or not (is_one_zone or _seem_far_apart(values)):
        return []
    for row, zone in zip(table.body, found, strict=True):
        if not zone:
            cause = f"column {shown(name)} is {shown(row.cell(index))}, which is no UTM zone such as 17N"
            raise file_error(path, row.place, cause)
    return zones


def _by_zone(
    table: Table, index: int, zones: list[tuple[int, str]], values: Matrix, path: Path
) -> tuple[Systems | None, tuple[str, ...]]:
    used = [index]
    for other, name in table.others().items():
        if other != index and (names_a_hemisphere(name) or {"band", "letter"}.intersection(words(name))):
            spelt = {"N": "NORTH", "S": "SOUTH"} if names_a_hemisphere(name) else {}
            letters = [spelt.get(cell.upper(), cell.upper()) for cell in table.cells(other)]
            if all(letter and _ZONE.fullmatch(f"1 {letter}") for letter in letters):
                zones = [(number, letter) for (number, _), letter in zip(zones, letters, strict=True)]
                used.append(other)
                break
    codes, (datums, telling) = [], _datums(table, path)
    for row, (number, letter), northing_m, datum in zip(table.body, zones, values[:, 1], datums, strict=True):
        if (is_south := _is_south(letter, northing_m)) is None:
            cause = (
                f"the UTM zone {shown(row.cell(index))} does not tell the hemisphere for this northing; "
                f"write '{number} north' or '{number} south'"
            )
            if _seem_far_apart(values) and len(set(zones)) > 1:
                raise file_error(path, row.place, cause)
            return None, (f"the site stays in metres, as {cause}",)
        codes.append(utm_system(number, is_south, datum))
    return Systems(codes, values, used + telling), ()


def _datums(table: Table, path: Path) -> tuple[list[str], list[int]]:
    """Return the system of latitudes on which each row's UTM zone lies, and any column that told."""
    for index in _system_columns(table):
        if _named_systems(table, index, lambda system: system.is_geographic, path):
            return table.cells(index), [index]
    return [WGS_84] * len(table.body), []


def _is_south(letter: str, northing_m: float) -> bool | None:
    """S is the south to some programs, and to others the band from 32° to 40° north."""
    if letter in ("N", "NORTH", "SOUTH", ""):
        return letter == "SOUTH" if letter else None
    is_south = letter < "N"
    latitude = (northing_m - is_south * _EQUATOR_IN_THE_SOUTH_M) / _METRES_A_DEGREE
    is_in_band = abs(min(latitude, 80) - (8 * _BANDS.index(letter) - 76)) < 4.5
    if letter == "S":
        return None if is_in_band else True
    return is_south if is_in_band else None
