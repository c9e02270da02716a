"""The paper's own study."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from channel.errors import InputError
from server.settings import Settings
from uavfl.execution import Result
from uavfl.request import Overrides, Request
from uavfl.studies import Arm, check_size, name_strategies, run_study

SCHEMES = ("error-free", "static", "uav-circle", "uav-sca")
TRIALS = {"iid": 10, "classes": 20}
SHORT_FLIGHT_SECONDS = 80.0


def paper(
    settings: Overrides = None,
    *,
    trials: int | None = None,
    also: Iterable[Any] = (),
    out: str | Path | None = None,
    progress: bool = True,
) -> Result:
    """Run the paper's study, and draw its three figures.

    Args:
        trials: Trials on each split; by default the paper's 10 on IID and 20 on non-IID data.
        also: More strategies to set beside the paper's four.

    The other arguments are those of `run`.
    """
    request = Request("paper-iid", settings)
    if fixed := {"strategy", "data.split"} & set(request.values):
        raise InputError(f"The paper's study sets {fixed.pop()} itself. Use `uavfl compare` to choose it.")
    named = {name: name for name in SCHEMES} | (name_strategies(also, request) if also else {})
    counts = TRIALS if trials is None else dict.fromkeys(TRIALS, trials)
    check_size(max(counts.values()), len(named) * len(counts))
    seconds = request.values.get("flight.seconds", Settings().flight.seconds)
    arms = [
        Arm(label, strategy, trial, {"data.split": split, "flight.seconds": seconds})
        for trial in range(max(counts.values()))
        for split in counts
        for label, strategy in named.items()
        if trial < counts[split]
    ]
    if seconds != SHORT_FLIGHT_SECONDS:  # For the figure of paths.
        short = {"data.split": "iid", "flight.seconds": SHORT_FLIGHT_SECONDS}
        arms.insert(len(named), Arm("uav-sca", "uav-sca", 0, short))
    return run_study("paper", request, arms, out, progress)
