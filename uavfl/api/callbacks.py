"""A user's `callbacks=`, which are called in the user's own process, whatever the engine."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from uavfl.core.errors import InputError, RunError
from uavfl.core.plugins import describe
from uavfl.server.callbacks import Callback, RoundDone, StopRun


@dataclass
class RoundEvent:
    """A round that is finished and saved. `metrics` is its row of metrics.csv in the run's `folder`."""

    round: int
    metrics: dict[str, Any]
    folder: Path
    stopped: bool = field(default=False, init=False)

    def stop(self) -> None:
        """Make this the run's last round, until it is resumed."""
        self.stopped = True


Callbacks: TypeAlias = Iterable[Callable[[RoundEvent], object]]


def checked(callbacks: Callbacks, jobs: int | None = None) -> list[Callable[[RoundEvent], object]]:
    """Return the callbacks as a list, having seen that they can be called."""
    functions = list(callbacks) if isinstance(callbacks, Iterable) else None
    if functions is None or not all(map(callable, functions)):
        raise InputError("callbacks must be a list of functions, such as [lambda event: print(event.round)].")
    if functions and (jobs or 1) > 1:
        raise InputError("With callbacks, a study's runs take turns, as each waits for them. Leave jobs out.")
    return functions


class Calling(Callback):
    """Shows each round, and then hands it to the user's functions."""

    is_awaited = True

    def __init__(self, display: Callback, functions: Callbacks) -> None:
        self._display, self._functions = display, functions

    def on_round(self, done: RoundDone) -> None:
        self._display.on_round(done)
        event = RoundEvent(done.metrics["round"], dict(done.metrics), done.folder)
        try:
            for function in self._functions:
                function(event)
        except Exception as error:
            raise RunError(f"A callback failed after round {event.round}. {describe(error)}") from error
        if event.stopped:
            raise StopRun

    def on_warning(self, text: str) -> None:
        self._display.on_warning(text)
