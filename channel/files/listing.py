"""What every kind of device file is read into."""

from typing import NamedTuple

from channel.arrays import Matrix


class Listing(NamedTuple):
    """Devices as a file lists them, before their coordinates are judged.

    Attributes:
        places: Where each device is in the file, in words.
        labels: The columns that may name the devices, by their names.
        coordinates: Rows of x and y in metres or, if `in_degrees`, of latitude and longitude.
    """

    places: list[str]
    labels: dict[str, list[str]]
    coordinates: Matrix
    in_degrees: bool
