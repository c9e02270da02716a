"""Surviving the loss of a Ray worker, which Flower neither replaces nor stops waiting for."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

from uavfl.core.errors import RunError

MAX_RESTARTS = 4


class WorkerLost(BaseException):
    """The engine must start again. It is no `Exception`, so that handlers of faults let it through."""

    def __init__(self, cause: str, recovery: "Recovery") -> None:
        super().__init__(cause, recovery)
        self.cause, self.recovery = cause, recovery


@dataclass(frozen=True)
class Recovery:
    """What one engine tells the next about the round in which it lost a worker.

    The round is tried again with every device, so a passing fault changes no number. A device that then
    brings a worker down on its own joins the `culprits`, and misses the round.
    """

    folder: Path
    round_number: int | None = None
    restarts: int = 0
    culprits: dict[int, str] = field(default_factory=dict)

    def retry(self, round_number: int) -> dict[int, str] | None:
        """Return the devices to leave out, with the causes, or None if this round is on its first try."""
        return self.culprits if round_number == self.round_number else None

    def give_up(self, round_number: int, devices: list[int], cause: str) -> NoReturn:
        """End this engine, because the worker that had these devices is lost. Round 0 is the start-up."""
        if round_number != self.round_number:
            raise WorkerLost(cause, Recovery(self.folder, round_number, 1))
        if self.restarts == MAX_RESTARTS:
            raise RunError(f"Ray lost a worker {MAX_RESTARTS + 1} times in round {round_number}: {cause}.")
        culprits = self.culprits | dict.fromkeys(devices, cause)
        raise WorkerLost(cause, Recovery(self.folder, round_number, self.restarts + 1, culprits))
