"""One run of a study as a Ray task: the inline engine, on one core of any host."""

import pickle
import tempfile
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ray.util.queue import Queue

from uavfl.core.errors import InputError, RunError
from uavfl.core.machine import keep_to_one_core
from uavfl.core.plugins import Objects, describe
from uavfl.server.callbacks import Callback, RoundDone
from uavfl.server.engines.job import Job
from uavfl.server.engines.mirror import Changes, Files, write_files
from uavfl.server.store.folder import RunFolder

# Light rounds are sent home together, so that sending takes only this share of the time.
SENDING_SHARE = 0.03
SHORTEST_GAP_SECONDS, LONGEST_GAP_SECONDS = 1, 10


class Parcel(NamedTuple):
    """News of the run in `folder`: its rounds and warnings, and its files if it works in a copy."""

    folder: Path
    events: list[RoundDone | str]
    files: Files


def train_run(
    path: Path, files: Files | None, log: Path, enter: Callable[[], Objects], mailbox: Queue
) -> Exception | None:
    """Train the run in `path`, or in a copy made of `files`. Return the error that stopped it, if any."""
    from uavfl.server.engines.inline import run_inline  # It brings torch, which only a worker needs.

    keep_to_one_core()
    with ExitStack() as stack:
        folder, changes = path, None
        if files is not None:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="uavfl-")), path.name)
            write_files(folder, files)
            changes, log = Changes(folder), folder / log.name
            changes.take()
        outbox = _Outbox(path, changes, mailbox)
        outbox.send()
        try:
            run_inline(Job([folder], enter(), RunFolder(folder).settings.nodes, log), outbox)
        except (InputError, RunError, OSError) as error:
            return error
        except (Exception, SystemExit) as error:
            traceback.print_exc()
            return RunError(describe(error))
        finally:
            outbox.send()
    return None


class _Outbox(Callback):
    def __init__(self, path: Path, changes: Changes | None, mailbox: Queue) -> None:
        self._path, self._changes, self._mailbox = path, changes, mailbox
        self._events: list[RoundDone | str] = []
        self._warned: set[str] = set()
        self._due_at = 0.0

    def on_round(self, done: RoundDone) -> None:
        self._events.append(replace(done, folder=self._path))
        if time.monotonic() >= self._due_at:
            self.send()

    def on_warning(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._post([text], {})  # With no files, as this may be in mid-round.

    def send(self) -> None:
        started, events, self._events = time.monotonic(), self._events, []
        self._post(events, self._changes.take() if self._changes else {})
        if events:
            thrifty_seconds = (time.monotonic() - started) / SENDING_SHARE
            self._due_at = started + min(max(SHORTEST_GAP_SECONDS, thrifty_seconds), LONGEST_GAP_SECONDS)

    def _post(self, events: list[RoundDone | str], files: Files) -> None:
        # As bytes, so that the mailbox's process need not import uavfl.
        self._mailbox.put(pickle.dumps(Parcel(self._path, events, files)))
