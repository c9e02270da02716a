"""The process that holds Ray. Its supervisor sends it a job, and in the end kills it."""

import os
import pickle
import shutil
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from uavfl.core.plugins import as_input_error
from uavfl.server.engines.relay import Relay
from uavfl.server.engines.side_by_side import train_side_by_side
from uavfl.server.engines.simulation import simulate
from uavfl.server.engines.supervisor import end_session


def main(connection: Connection, scratch: Path) -> None:
    """Do the job that comes over the connection, and report to it."""
    pickled, relay = connection.recv_bytes(), Relay(connection)
    watcher = threading.Thread(target=_listen, args=(connection, relay, scratch))
    watcher.start()
    with relay.reporting_end():
        with as_input_error("Receiving your objects on Ray"):
            job = pickle.loads(pickled)
        relay.is_awaited = job.is_awaited
        (train_side_by_side if job.side_by_side else simulate)(job, scratch, relay)
    watcher.join()


def _listen(connection: Connection, relay: Relay, scratch: Path) -> None:
    """Take the supervisor's answers. If it is killed the connection closes, and nothing is left behind."""
    with suppress(EOFError, OSError):
        while True:
            relay.answers.put(connection.recv())
    # Before and after, as Ray may end this process on the spot when it loses its own.
    shutil.rmtree(scratch, ignore_errors=True)
    end_session(os.getpid())
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    os.set_inheritable(int(sys.argv[1]), False)
    main(Connection(int(sys.argv[1])), Path(sys.argv[2]))
