"""The study behind Table II of the authors' journal paper, with `uav-stream` beside it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from uavfl.core.errors import InputError
from uavfl.server.config.request import Request
from uavfl.studies.grid import PlannedRun, check_size, name_strategies

JOURNAL = "journal"
STREAM_UPDATES = 20


class Published(NamedTuple):
    """A column of that table: IEEE Transactions on Wireless Communications 25, 8066–8082."""

    strategy: str
    updates: int
    rounds: int
    accuracy_percent: float


PUBLISHED = {
    "error-free": Published("error-free", 1, 6000, 86.72),
    "static": Published("static", 1, 6000, 68.95),
    "static-repeat": Published("static-repeat", 1, 99, 71.32),
    "uav-segments J=1": Published("uav-segments", 1, 99, 75.93),
    "uav-segments J=3": Published("uav-segments", 3, 292, 77.88),
    "uav-segments J=5": Published("uav-segments", 5, 480, 79.87),
    "uav-segments J=20": Published("uav-segments", 20, 1714, 82.28),
    "uav-segments J=60": Published("uav-segments", 60, 4000, 82.61),
}


def journal_grid(request: Request, trials: int | None, also: Iterable[Any]) -> list[PlannedRun]:
    """Return the table's runs, and then those of `uav-stream` and the strategies in `also`."""
    if fixed := {"strategy", "flight.updates"} & set(request.values):
        raise InputError(f"The journal's study sets {fixed.pop()} itself. Use `uavfl compare` to choose it.")
    others = {"uav-stream": "uav-stream"} | (name_strategies(also, request) if also else {})
    rows = {label: (column.strategy, column.updates) for label, column in PUBLISHED.items()}
    rows |= {f"{label} J={STREAM_UPDATES}": (strategy, STREAM_UPDATES) for label, strategy in others.items()}
    trials = 1 if trials is None else trials
    check_size(trials, len(rows))
    return [
        PlannedRun(label, strategy, trial, {}, {"flight.updates": updates})
        for trial in range(trials)
        for label, (strategy, updates) in rows.items()
    ]
