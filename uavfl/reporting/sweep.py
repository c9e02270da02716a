"""Final figures against a swept setting."""

from typing import Any

import numpy as np

from uavfl.reporting.canvas import Sheet
from uavfl.reporting.charts import Panel, Scale, Series, chart
from uavfl.reporting.measures import Measure
from uavfl.reporting.records import Group, Point, Record, point_text
from uavfl.reporting.samples import Estimate, spread
from uavfl.reporting.styles import Style
from uavfl.reporting.words import brief_text

MAX_PANELS = 4
MAX_CATEGORIES = 12


class Sweep:
    """The key with the most values runs along x, and each combination of the others has a panel."""

    def __init__(self, record: Record, styles: dict[str, Style]) -> None:
        self._record, self._styles = record, styles
        self._key = max(record.sweep, key=lambda key: len(record.sweep[key]))
        values = record.sweep[self._key]
        if all(type(value) in (int, float) for value in values):
            self._places: dict[Any, float] = {value: value for value in sorted(values)}
            self._scale = Scale(self._key, may_be_log=True)
        else:
            self._places = {value: place for place, value in enumerate(spread(values, MAX_CATEGORIES))}
            self._scale = Scale(self._key, names=[brief_text(value) for value in self._places])
        others = (tuple(pair for pair in point if pair[0] != self._key) for point in record.points)
        self._others = spread(list(dict.fromkeys(others)), MAX_PANELS)

    def caption(self, what: str) -> str:
        """Return what the figure shows, and whether that is all."""
        shown, count = len(self._others) * len(self._places), len(self._record.points)
        part = f", at {shown:,} of the sweep's {count:,} points" if shown < count else ""
        return f"{what} against {self._key}{part}."

    def draw(self, measure: Measure, y: Scale, *, across: bool = False) -> Sheet | None:
        """Draw the figures of the summary table."""
        panels = [Panel(point_text(others), y, self._lines(measure, others)) for others in self._others]
        return chart(self._scale, panels, error_bars=True, across=across)

    def _lines(self, measure: Measure, others: Point) -> list[Series]:
        groups: dict[tuple[str, Any], Group] = {
            (group.strategy, dict(group.point)[self._key]): group for group in self._record.at(others)
        }
        lines = []
        for strategy, style in self._styles.items():
            if values := [value for value in self._places if (strategy, value) in groups]:
                x = np.array([self._places[value] for value in values], dtype=float)
                finals = np.array([measure.final(groups[strategy, value]) for value in values])
                lines.append(Series(strategy, style, x, Estimate(*finals.T)))
        return lines
