"""The columns of a table in which each device has a number of its own: `height_m` and `power_w`."""

import re
from pathlib import Path

import numpy as np

from uavfl.core.arrays import Vector
from uavfl.formats.sites.columns import METRES_PER_UNIT, words
from uavfl.formats.sites.header import Table
from uavfl.formats.sites.numbers import DECIMAL_MARKS, parse_cell
from uavfl.formats.text import file_error, shown

# By the first word of a column's name: the key, the size of each unit, and the least and greatest value.
_KINDS = {
    "height": ("height_m", METRES_PER_UNIT, 0, 1000),
    "power": ("power_w", {"w": 1, "watt": 1, "watts": 1, "mw": 1e-3}, 1e-9, 1000),
}
_MEANINGS = {"height": "the antenna's height above the ground", "power": "the device's transmit power"}
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


def own_numbers(table: Table, path: Path) -> tuple[dict[str, Vector], list[int]]:
    """Return those columns in metres and watts, with NaN for an empty cell, and their indices."""
    found, used = {}, []
    for index, name in table.others().items():
        kind, *unit = words(name) or [""]
        if kind not in _KINDS or len(unit) != 1 or unit[0] not in _KINDS[kind][1]:
            continue
        key, units, least, most = _KINDS[kind]
        if key in found:
            raise file_error(path, table.header.place, f"two columns give the {kind}; keep one")
        found[key] = np.array([_number(cell) for cell in table.cells(index)]) * units[unit[0]]
        for row, value in zip(table.body, found[key], strict=True):
            if (cell := row.cell(index)) and not least <= value <= most:
                wanted = f"a plain number that comes to {key} from {least:g} to {most:g}"
                wanted += f", or rename the column if it is not {_MEANINGS[kind]}"
                raise file_error(path, row.place, f"column {shown(name)} is {shown(cell)}; write {wanted}")
        used.append(index)
    return found, used


def _number(cell: str) -> float:
    """Return a cell's value with either decimal mark, unless its comma may part thousands."""
    values = (parse_cell(cell, "x", mark) for mark in DECIMAL_MARKS)
    return np.nan if _THOUSANDS.fullmatch(cell) else next((one for one in values if one is not None), np.nan)
