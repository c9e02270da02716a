"""What every kind of device file is read into, and which of its columns names the devices."""

import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from uavfl.core.arrays import Matrix, Vector
from uavfl.formats.decoding import UNREADABLE
from uavfl.formats.sites.columns import LONGEST_NAME, words
from uavfl.formats.text import UNKNOWN_CODE_PAGE, file_error, shown

LONGEST_ID = 200
HEIGHTS = "the heights of the points"

_OWNERS = ("device", "node", "sensor", "client", "station")
_ID_NAMES = ("id", *(f"{owner}id" for owner in _OWNERS), "identifier")
# These often hold a kind or a village, so they serve only if they tell all devices apart.
_LABEL_NAMES = (*_OWNERS, *(f"{owner}name" for owner in _OWNERS), "name", "label")


class Listing(NamedTuple):
    """Devices as a file lists them, before their coordinates are judged.

    Attributes:
        places: Where each device is in the file, in words.
        labels: The columns that may name the devices, by their names.
        coordinates: Rows of x and y in metres or, if `in_degrees`, of latitude and longitude.
        notes: What was left out or assumed, for a warning.
        others: Whatever else the file says of its devices, in words. The `labels` are among these, `quoted`.
        systems: If given, each row's coordinate system, in which `coordinates` has its x and y.
        numbers: Each device's `height_m` and `power_w`, if the file has those.
    """

    places: list[str]
    labels: dict[str, list[str]]
    coordinates: Matrix
    in_degrees: bool
    notes: tuple[str, ...] = ()
    others: Sequence[str] = ()
    systems: Sequence[str] = ()
    numbers: Mapping[str, Vector] = {}


def quoted(name: str) -> str:
    """Return a name from a file in a form that is safe to print, and whole unless it is very long."""
    return repr(name[:LONGEST_NAME])


def numbered_ids(count: int) -> tuple[str, ...]:
    """Return d00, d01 and so on, for devices that have no ids of their own."""
    return tuple(f"d{index:02}" for index in range(count))


def is_id_column(name: str) -> bool:
    """Return whether a column of this name may name the devices."""
    return _key(name) in _ID_NAMES + _LABEL_NAMES


def choose_ids(columns: Mapping[str, Sequence[str]], places: Sequence[str], path: Path) -> tuple[str, ...]:
    """Return the ids in the most fitting of these named columns, or numbered ids if none fits."""
    filled = {_key(name): [_tidy(cell) for cell in cells] for name, cells in columns.items() if any(cells)}
    for name in _ID_NAMES + _LABEL_NAMES:
        ids = filled.get(name)
        if ids and (name in _ID_NAMES or len(set(ids) - {""}) == len(ids)):
            _check(ids, places, path)
            return tuple(ids)
    return numbered_ids(len(places))


def unused(listing: Listing, ids: Sequence[str]) -> list[str]:
    """Return what the file says of its devices, beyond their positions and these ids."""
    used = [quoted(name) for name, cells in listing.labels.items() if tuple(map(_tidy, cells)) == tuple(ids)]
    return list(Counter(listing.others) - Counter(used))


@lru_cache(maxsize=1024)
def _key(name: str) -> str:
    return "".join(words(name)) if len(name) <= LONGEST_NAME else ""


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", " ".join(cell[: 2 * LONGEST_ID].strip("\0").split()))


def _check(ids: list[str], places: Sequence[str], path: Path) -> None:
    first_places: dict[str, str] = {}
    for name, place in zip(ids, places, strict=True):
        if not name:
            raise file_error(path, place, "the id is empty")
        if UNREADABLE in name:
            raise file_error(path, place, f"the id {UNKNOWN_CODE_PAGE}")
        if len(name) > LONGEST_ID:
            raise file_error(path, place, f"the id is longer than the limit of {LONGEST_ID} characters")
        if any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
            raise file_error(path, place, f"the id {shown(name)} holds a control character")
        if name in first_places:
            raise file_error(path, place, f"the id {shown(name)} was already used at {first_places[name]}")
        first_places[name] = place
