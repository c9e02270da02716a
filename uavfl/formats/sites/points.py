"""Gathering the points of a map's file, beside which it may hold lines and shapes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from uavfl.core.settings import MAX_DEVICES
from uavfl.formats.sites.header import MAX_COLUMNS, TOO_MANY_DEVICES
from uavfl.formats.sites.listing import HEIGHTS, LONGEST_ID, Listing, is_id_column, quoted
from uavfl.formats.sites.systems import WGS_84
from uavfl.formats.text import file_error

MAX_LABELS = 20


class Points:
    """The devices found so far, and a count of what was `left_out`, by its kind."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.left_out: Counter[str] = Counter()
        self._places: list[str] = []
        self._labels: list[dict[str, str]] = []
        self._points: list[Sequence[float]] = []
        self._systems: list[str] = []
        self._fields: dict[str, None] = {}

    def __len__(self) -> int:
        return len(self._places)

    def add(
        self, place: str, fields: Mapping[str, str], points: Sequence[Sequence[float]], system: str = WGS_84
    ) -> None:
        """Add one feature's points, each as x or the longitude, y or the latitude, and any height.

        `fields` is all else that the file says of the feature. If it has several points, they are numbered.
        """
        if len(self) + len(points) > MAX_DEVICES:
            raise file_error(self.path, place, TOO_MANY_DEVICES)
        self._points += points
        self._systems += [system] * len(points)
        self._fields |= {name: None for name, text in fields.items() if text}
        labels = {name: text for name, text in fields.items() if text and is_id_column(name)}
        if len(points) == 1:
            self._places.append(place)
            self._labels.append(labels)
            return
        short = {key: text[: 2 * LONGEST_ID] for key, text in islice(labels.items(), MAX_LABELS)}
        for index in range(1, len(points) + 1):
            self._places.append(f"{place}, point {index}")
            self._labels.append({key: f"{text}-{index}" for key, text in short.items()})

    def listing(self, if_none: str = "") -> Listing:
        """Return the devices. `if_none` says what to do if there are none."""
        shapes = ", ".join(f"{count:,} {kind}{'s' * (count > 1)}" for kind, count in self.left_out.items())
        if not self:
            cause = "there are no points in it" + (f", only {shapes}" if shapes else "")
            raise file_error(self.path, None, f"{cause}; {if_none}" if if_none else cause)
        names = list(dict.fromkeys(name for own in self._labels for name in own))[:MAX_COLUMNS]
        columns = {name: [own.get(name, "") for own in self._labels] for name in names}
        notes = (f"only its points are devices; left out: {shapes}",) if shapes else ()
        # A map writes a height of 0 for a point on the ground.
        has_heights = any(abs(part) > 0 for point in self._points for part in point[2:])
        others = [*map(quoted, self._fields), *[HEIGHTS] * has_heights]
        points = np.array([point[:2] for point in self._points])
        return Listing(self._places, columns, points, False, notes, others, self._systems)
