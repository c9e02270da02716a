"""Tables as plain text, for the page and the terminal alike."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from uavfl.reporting.records import Group, Record
from uavfl.reporting.words import brief_text, printable, setting_text

EMPTY = "-"


class Column(NamedTuple):
    """A column of a table, with a cell for each group. `meaning` says exactly what the cells are."""

    heading: str
    unit: str
    meaning: str
    cells: list[str]


class Table(NamedTuple):
    """A table that follows the summary. `names` say whose row it is, and `note` how to read it."""

    title: str
    names: list[Column]
    figures: list[Column]
    note: str


def name_columns(record: Record, groups: Sequence[Group] = ()) -> list[Column]:
    """Return the strategy and then each swept key, of these groups or else of all."""
    groups = groups or record.groups
    columns = [Column("Strategy", "", "", [printable(group.strategy) for group in groups])]
    for key, values in record.sweep.items():
        text = brief_text if len({*map(brief_text, values)}) == len(values) else setting_text
        cells = [text(dict(group.point)[key]) for group in groups]
        columns.append(Column(printable(key), "", "", cells))
    return columns


def out_of(count: int, total: int) -> str:
    """Return "3 of 5", or "5" for all five."""
    return f"{count:,}" if count == total else f"{count:,} of {total:,}"


def parts(columns: list[Column], room: int, width: Callable[[Column], int]) -> Iterator[list[Column]]:
    """Yield the columns in as few parts as fit the room."""
    part: list[Column] = []
    for column in columns:
        if part and sum(map(width, [*part, column])) > room:
            yield part
            part = []
        part.append(column)
    if part:
        yield part
