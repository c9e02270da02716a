"""Gathering the points of a map's file, beside which it may hold lines and shapes."""

from collections import Counter
from itertools import islice
from pathlib import Path

import numpy as np

from uavfl.core.settings import MAX_DEVICES
from uavfl.formats.projection import LatLon
from uavfl.formats.sites.header import MAX_COLUMNS, TOO_MANY_DEVICES
from uavfl.formats.sites.listing import LONGEST_ID, Listing
from uavfl.formats.text import file_error

MAX_LABELS = 20


class Points:
    """The devices found so far, and a count of what was `left_out`, by its kind."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.left_out: Counter[str] = Counter()
        self._places: list[str] = []
        self._labels: list[dict[str, str]] = []
        self._degrees: list[LatLon] = []

    def __len__(self) -> int:
        return len(self._places)

    def add(self, place: str, labels: dict[str, str], points: list[LatLon]) -> None:
        """Add one feature's points. If it has several, they are numbered."""
        if len(self) + len(points) > MAX_DEVICES:
            raise file_error(self.path, place, TOO_MANY_DEVICES)
        self._degrees += points
        if len(points) == 1:
            self._places.append(place)
            self._labels.append(labels)
            return
        short = {key: text[: 2 * LONGEST_ID] for key, text in islice(labels.items(), MAX_LABELS) if text}
        for index in range(1, len(points) + 1):
            self._places.append(f"{place}, point {index}")
            self._labels.append({key: f"{text}-{index}" for key, text in short.items()})

    def listing(self, if_none: str = "") -> Listing:
        """Return the devices. `if_none` says what to do if there are none."""
        others = ", ".join(f"{count:,} {kind}{'s' * (count > 1)}" for kind, count in self.left_out.items())
        if not self:
            cause = "there are no points in it" + (f", only {others}" if others else "")
            raise file_error(self.path, None, f"{cause}; {if_none}" if if_none else cause)
        names = list(dict.fromkeys(name for own in self._labels for name in own))[:MAX_COLUMNS]
        columns = {name: [own.get(name, "") for own in self._labels] for name in names}
        notes = (f"only its points are devices; left out: {others}",) if others else ()
        return Listing(self._places, columns, np.array(self._degrees), in_degrees=True, notes=notes)
