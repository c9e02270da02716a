"""Angles as a GPS receiver sends them (NMEA 0183): 4807.038 N is 48° 07.038' north."""

import re
from pathlib import Path

from uavfl.formats.sites.header import Row, Table
from uavfl.formats.sites.numbers import plain
from uavfl.formats.text import file_error, shown

_ANGLE = re.compile(r"(?P<before>[-+NSEW]?)\s*(?P<whole>\d{1,5})(?P<rest>[.,]\d*)?\s*(?P<after>[NSEW]?)")
_DIGITS = {"lat": 4, "lon": 5}
_NOTE = "the angles are read as degrees and minutes in the NMEA form, in which 4807.038 is 48°07.038'"


def from_nmea(table: Table, path: Path) -> tuple[Table, tuple[str, ...]]:
    """Return the table with NMEA angles in degrees and minutes, if all its angles are such, and a note."""
    axes = {index: column.axis for index, column in table.columns.items()}
    body = []
    for row in table.body:
        found = {index: own for index in axes if (own := _ANGLE.fullmatch(plain(row.cell(index)).upper()))}
        if len(found) < len(axes) or not any(_is_no_degrees(found[i]["whole"], axes[i]) for i in axes):
            return table, ()
        cells = list(row.cells)
        for index, angle in found.items():
            degrees, minutes = divmod(int(angle["whole"]), 100)
            if minutes >= 60 or len(angle["whole"]) > _DIGITS[axes[index]]:
                return table, ()
            cells[index] = f"{angle['before']}{degrees}°{minutes}{angle['rest'] or ''}'{angle['after']}"
        body.append(Row(row.place, cells))
    for old, new in zip(table.body, body, strict=True):
        if not all(re.search("[NSEW]", new.cells[index]) for index in axes):
            cause = (
                f"{shown([old.cells[index] for index in axes])} may be degrees and minutes in the NMEA form"
            )
            fix = "if so, give each angle its hemisphere, as in '4807.038 N'; else write plain degrees"
            raise file_error(path, old.place, f"{cause}; {fix}")
    return table._replace(body=body), (_NOTE,)


def _is_no_degrees(whole: str, axis: str) -> bool:
    """A spreadsheet drops the leading zeros. Up to 360, an angle may be swapped, or be counted eastwards."""
    return len(whole) == _DIGITS[axis] or int(whole) > 360
