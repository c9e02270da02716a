"""The paper's own study."""

from collections.abc import Iterable
from typing import Any

from uavfl.core.errors import InputError
from uavfl.server.config.keys import DEFAULTS
from uavfl.server.config.request import Request
from uavfl.studies.grid import Entrant, PlannedRun, check_size, name_strategies

SCHEMES = ("error-free", "static", "uav-circle", "uav-sca")
TRIALS = {"iid": 10, "classes": 20}
SHORT_FLIGHT_SECONDS = 80.0


def paper_grid(request: Request, trials: int | None, also: Iterable[Any]) -> list[PlannedRun]:
    """Return the runs behind the paper's three figures."""
    if fixed := {"strategy", "data.split"} & set(request.values):
        raise InputError(f"The paper's study sets {fixed.pop()} itself. Use `uavfl compare` to choose it.")
    named = {name: Entrant(name) for name in SCHEMES} | (name_strategies(also, request) if also else {})
    if any("flight.seconds" in entrant.own for entrant in named.values()):
        raise InputError("The paper's study gives all its strategies the same flight.seconds.")
    counts = TRIALS if trials is None else dict.fromkeys(TRIALS, trials)
    check_size(max(counts.values()), len(named) * len(counts))
    seconds = request.values.get("flight.seconds", DEFAULTS["flight.seconds"])
    runs = [
        entrant.run(label, trial, {"data.split": split, "flight.seconds": seconds})
        for trial in range(max(counts.values()))
        for split in counts
        for label, entrant in named.items()
        if trial < counts[split]
    ]
    if seconds != SHORT_FLIGHT_SECONDS:  # For the figure of paths.
        short = {"data.split": "iid", "flight.seconds": SHORT_FLIGHT_SECONDS}
        runs.insert(len(named), PlannedRun("uav-sca", "uav-sca", 0, short))
    return runs
