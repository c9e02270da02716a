"""What the engine's process tells its supervisor."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue

from uavfl.core.errors import InputError, RunError
from uavfl.core.plugins import describe
from uavfl.server.callbacks import Callback, RoundDone
from uavfl.server.grids.recovery import WorkerLost


class Relay(Callback):
    """Passes each round and warning on. If it `is_awaited`, the supervisor `answers` each round."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.answers: SimpleQueue[Exception | None] = SimpleQueue()

    def on_round(self, done: RoundDone) -> None:
        self._connection.send(done)
        if self.is_awaited and (answer := self.answers.get()):
            raise answer

    def on_warning(self, text: str) -> None:
        self._connection.send(text)

    @contextmanager
    def reporting_end(self) -> Iterator[None]:
        """Send None when the work is done, or else the error that ended it."""
        try:
            yield
        except BaseException as error:
            with suppress(OSError):
                traceback.print_exc()
            is_expected = isinstance(error, InputError | RunError | WorkerLost | OSError)
            self._connection.send(
                error if is_expected else RunError(f"The Ray engine failed. {describe(error)}")
            )
        else:
            self._connection.send(None)
