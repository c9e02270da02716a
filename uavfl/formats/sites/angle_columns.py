"""An angle that is spread over several columns: degrees, minutes, seconds and a hemisphere."""

import re
from functools import lru_cache
from pathlib import Path

from uavfl.formats.sites.columns import names_a_hemisphere, parse_part, words
from uavfl.formats.sites.header import Row, Table
from uavfl.formats.sites.numbers import HEMISPHERES, plain
from uavfl.formats.text import file_error, shown

_LETTERS = {
    word: letters
    for letters, names in {
        "N": "n north northern nord norte",
        "S": "s south southern sud sur sul",
        "E": "e east eastern est este leste ost",
        "W": "w west western ouest oeste ovest",
        "EW": "o",  # East in German, and west in French and Spanish.
        **{pair: pair.lower() for pair in ("NE", "NW", "SE", "SW")},
        "": "°",
    }.items()
    for word in names.split()
}
_SIGNS = {"+": 0, "1": 0, "+1": 0, "-": 1, "-1": 1}
_WHOLE = re.compile(r"([-+NSEW]?)\s*(\d+)(?:[.,]0*)?\s*[°']?\s*([NSEW]?)", re.IGNORECASE)
_PART = re.compile(r"""([-+NSEW]?)\s*([\d.,]+(?:E[-+]\d+)?)\s*[°'"]*\s*([NSEW]?)""", re.IGNORECASE)
_BELOW_60 = re.compile(r"[0-5]?\d(?:[.,]\d*)?\s*'?")
_OWN_SIGN = re.compile(r"^[-NSEW]|(?<=[\d\s°'\"])[NSEW]$")


def join_angles(table: Table, path: Path) -> tuple[Table, list[int]]:
    """Return the table with each whole angle in its column of degrees, and the columns that went into it."""
    parts = {index: _parts(table, index) for index in table.columns}
    ends = {index: max([index, *own]) for index, own in parts.items()}
    hemispheres = {index: _hemisphere_column(table, index, ends, path) for index in table.columns}
    if not any(parts.values()):
        _check_no_minutes_follow(table, path)
    body = []
    for row in table.body:
        cells = row.cells + [""] * (max(table.columns) + 1 - len(row.cells))
        for index, hemisphere in hemispheres.items():
            if cells[index] and parts[index]:
                cells[index] = _with_parts(table, row, [index, *parts[index]], path)
            if cells[index] and hemisphere is not None:
                cells[index] = _with_hemisphere(table, Row(row.place, cells), index, hemisphere, path)
        body.append(Row(row.place, cells))
    used = [part for own in parts.values() for part in own]
    return table._replace(body=body), used + [other for other in hemispheres.values() if other is not None]


def _parts(table: Table, index: int) -> list[int]:
    """Return the columns of minutes and seconds. Beside decimal degrees, "lat_min" is a minimum."""
    if 2 * sum(bool(_WHOLE.fullmatch(plain(cell))) for cell in table.cells(index)) < len(table.body):
        return []
    named = {
        other: parse_part(name)
        for other, name in table.others().items()
        if not "".join(table.cells(other)).isalpha()  # "Lat S" may hold the hemisphere.
    }
    found: list[int] = []
    for unit in ("minutes", "seconds"):
        following = [index, *found][-1] + 1
        fitting = [other for other, part in named.items() if part == (table.columns[index].axis, unit)]
        fitting += [following] * (named.get(following) == ("", unit))
        if not fitting:
            break
        found.append(fitting[0])
    return found


def _check_no_minutes_follow(table: Table, path: Path) -> None:
    others = table.others()
    if all(
        index + 1 in others
        and all(_WHOLE.fullmatch(plain(cell)) for cell in table.cells(index))
        and all(_BELOW_60.fullmatch(plain(cell)) for cell in table.cells(index + 1))
        for index in table.columns
    ):
        names = shown([others[index + 1] for index in table.columns])
        cause = f"the degrees are whole numbers, so the columns after them, {names}, may hold minutes"
        raise file_error(path, table.header.place, f"{cause}; call them 'lat min', 'lon sec' and so on")


def _with_parts(table: Table, row: Row, columns: list[int], path: Path) -> str:
    """Return a row's degrees, minutes and seconds as one angle. It ends with the first that is not whole."""
    angle, letters, has_ended = "", "", False
    for index, sign in zip(columns, "°'\"", strict=False):
        cell = plain(row.cell(index))
        if has_ended and not cell:
            continue
        said = f"column {shown(table.header.cell(index))} is {shown(cell) if cell else 'empty'}"
        if has_ended:
            raise file_error(path, row.place, f"{said}, but the part before it is not a whole number")
        if not (part := _PART.fullmatch(cell)) or (angle and part[1]):
            raise file_error(path, row.place, f"{said}; write a number, with a sign only in the degrees")
        whole = _WHOLE.fullmatch(cell)
        angle += part[1] + (whole[2] if whole else part[2]) + sign
        letters, has_ended = letters + part[3], not whole
    return angle + letters


@lru_cache(maxsize=1024)
def _letters(cell: str, axis: str) -> str:
    """Return the hemispheres of this axis that a cell names, or nothing if it holds any other word."""
    found = [_LETTERS.get(word, "?") for word in words(cell[:30])]
    return "" if "?" in found else "".join(letter for letter in "".join(found) if letter in HEMISPHERES[axis])


def _hemisphere_column(table: Table, index: int, ends: dict[int, int], path: Path) -> int | None:
    """Return the column that its name or its place shows to hold this angle's hemisphere."""
    others, axis = table.others(), table.columns[index].axis

    def is_lettered(other: int, of: int) -> bool:
        return other in others and all(_letters(cell, table.columns[of].axis) for cell in table.cells(other))

    named = []
    for other, name in others.items():
        (own_axis, unit), filled = parse_part(name), filter(None, table.cells(other))
        if own_axis in (axis, "") and (own_axis or names_a_hemisphere(name)):
            has_letters = any(_letters(cell, axis) for cell in filled)
            named += [other] * (has_letters or (own_axis == axis and unit == "hemisphere"))
    if len(named) > 1:
        names = shown([others[other] for other in named])
        raise file_error(path, table.header.place, f"the columns {names} give the hemisphere twice; keep one")
    if named:
        return named[0]
    for beside in ({i: end + 1 for i, end in ends.items()}, {i: i - 1 for i in ends}):
        if all(is_lettered(other, of) for of, other in beside.items()):
            return beside[index]
    # Under any other name, S may as well be the way that a slope or an antenna faces.
    negative = list(HEMISPHERES[axis])[1]
    if not any(_OWN_SIGN.search(plain(cell).upper()) for cell in table.cells(index)):
        for other, name in others.items():
            if all(negative in _letters(cell, axis) for cell in table.cells(other)):
                cause = (
                    f"column {shown(name)} may hold the hemisphere; call it '{axis} hemisphere', or delete it"
                )
                raise file_error(path, table.header.place, cause)
    return None


def _with_hemisphere(table: Table, row: Row, index: int, other: int, path: Path) -> str:
    angle, cell, axis = plain(row.cell(index)), row.cell(other), table.columns[index].axis
    both = list(HEMISPHERES[axis])
    letter = both[_SIGNS[plain(cell)]] if plain(cell) in _SIGNS else _letters(cell, axis)
    said = f"column {shown(table.header.cells[other])} is {shown(cell) if cell else 'empty'}"
    own = _OWN_SIGN.search(angle.upper())
    if len(letter) != 1 and (cell or not own):
        raise file_error(path, row.place, f"{said}; write {' or '.join(both)}")
    if own and letter not in ("", own[0].replace("-", both[1])):
        raise file_error(path, row.place, f"{said}, but the angle is {shown(angle)}; make the two agree")
    return angle if own else f"{angle.removeprefix('+')} {letter}"
