"""The study behind Table II of the authors' journal paper, with `uav-stream` beside it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from uavfl.core.errors import InputError
from uavfl.server.config.request import Request
from uavfl.studies.grid import Entrant, PlannedRun, check_size, name_strategies

JOURNAL = "journal"
UPDATES = "flight.updates"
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
    if fixed := {"strategy", UPDATES} & set(request.values):
        raise InputError(f"The journal's study sets {fixed.pop()} itself. Use `uavfl compare` to choose it.")
    rows = {label: Entrant(column.strategy, {UPDATES: column.updates}) for label, column in PUBLISHED.items()}
    others = {"uav-stream": Entrant("uav-stream")} | (name_strategies(also, request) if also else {})
    for label, (strategy, own) in others.items():
        own = {UPDATES: STREAM_UPDATES, **own}
        rows[f"{label} J={own[UPDATES]}"] = Entrant(strategy, own)
    trials = 1 if trials is None else trials
    check_size(trials, len(rows))
    return [entrant.run(label, trial, {}) for trial in range(trials) for label, entrant in rows.items()]
