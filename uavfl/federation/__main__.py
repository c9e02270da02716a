"""The command line of scripts/federation."""

import shlex
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from uavfl.core.errors import InputError, RunError
from uavfl.core.paths import absolute
from uavfl.federation.credentials import write_credentials
from uavfl.federation.local import bring_up, check_empty
from uavfl.federation.processes import Processes

MAX_NODES = 1000

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)

Folder = Annotated[str, typer.Option("--dir", metavar="DIR", help="The folder for keys and logs.")]
Nodes = Annotated[int, typer.Option(min=1, max=MAX_NODES, metavar="N", help="How many SuperNodes.")]


@app.command()
def up(nodes: Nodes = 2, folder: Folder = "federation") -> None:
    """Start a SuperLink and SuperNodes on this machine, with TLS and registered keys."""
    path = _resolved(folder)
    bring_up(path, nodes)
    print(f"The federation is up, with its keys and logs in {path}. Train on it with:")
    print(f"  FLWR_HOME={shlex.quote(str(path))} scripts/offline flwr run . --stream")


@app.command()
def down(folder: Folder = "federation") -> None:
    """End every process that `up` started. The logs stay."""
    processes = Processes(path := _resolved(folder))
    was_up = bool(processes.running())
    processes.stop()
    print("The federation is down." if was_up else f"No federation is up in {path}.")


@app.command()
def keys(
    hosts: Annotated[
        list[str], typer.Option("--host", metavar="NAME", help="The SuperLink's name or address. Repeatable.")
    ],
    port: Annotated[int, typer.Option(min=1, max=65535, metavar="P", help="The SuperLink's port.")] = 8000,
    nodes: Nodes = 2,
    folder: Folder = "federation",
) -> None:
    """Make the certificates and keys for real hosts, and start nothing. Run it on the SuperLink's host."""
    path = _resolved(folder)
    check_empty(path)
    write_credentials(path, hosts, port, nodes)
    print(f"The keys are in {path}. Give SuperNode N only ca.crt and node-N.key.")


def _resolved(folder: str) -> Path:
    return absolute(folder).resolve()


if __name__ == "__main__":
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        app(prog_name="scripts/federation")
    except (InputError, RunError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
