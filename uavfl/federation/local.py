"""A whole federation on this machine's loopback address."""

import json
import os
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from uavfl.core.errors import InputError, RunError
from uavfl.federation.credentials import LOOPBACK, write_credentials
from uavfl.federation.processes import Processes
from uavfl.server.store.staging import DRAFT, settle


def bring_up(folder: Path, nodes: int) -> None:
    """Start a SuperLink and its nodes with new keys, and return once all are online. Failing, leave none."""
    processes = Processes(folder)
    if processes.running():
        raise InputError(f"The federation in {folder} is already up. Take it down first.")
    settle(folder)
    if not (log := folder / "superlink.log").exists():
        check_empty(folder)
        folder.mkdir(parents=True, exist_ok=True)
        log.touch()  # It marks the folder as one whose keys may be replaced.
    port, *node_ports = _free_ports(1 + nodes)
    write_credentials(folder, [], port, nodes)
    try:
        processes.start("superlink", *_superlink(folder, port))
        processes.wait_until(lambda: _listens(port), "the SuperLink to listen")
        for number, node_port in enumerate(node_ports):
            _flwr(folder, "supernode", "register", str(folder / f"node-{number}.pub"))
            processes.start(f"node-{number}", *_supernode(folder, port, number, nodes, node_port))
        processes.wait_until(lambda: _online(folder) == nodes, "the SuperNodes to come online")
    except BaseException:
        processes.stop()
        raise


def check_empty(folder: Path) -> None:
    """Refuse a folder that holds anything, since it may be keys that other hosts depend on."""
    settle(folder)
    if folder.exists() and any(entry.name != DRAFT for entry in folder.iterdir()):
        raise InputError(f"{folder} is not empty. Delete it, or name another with --dir.")


def _superlink(folder: Path, port: int) -> list[str]:
    return [
        "flower-superlink",
        f"--host={LOOPBACK}",
        f"--port={port}",
        f"--ssl-ca-certfile={folder / 'ca.crt'}",
        f"--ssl-certfile={folder / 'superlink.crt'}",
        f"--ssl-keyfile={folder / 'superlink.key'}",
        "--enable-supernode-auth",
    ]


def _supernode(folder: Path, superlink_port: int, number: int, nodes: int, port: int) -> list[str]:
    return [
        "flower-supernode",
        f"--superlink={LOOPBACK}:{superlink_port}",
        f"--port={port}",
        f"--root-certificates={folder / 'ca.crt'}",
        f"--auth-supernode-private-key={folder / f'node-{number}.key'}",
        f"--node-config=partition-id={number} num-partitions={nodes}",
    ]


def _flwr(folder: Path, *arguments: str) -> dict[str, Any]:
    command = ["flwr", *arguments, "--format=json"]
    # Flower rewrites an old-style pyproject.toml that it finds in its working folder.
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"FLWR_HOME": str(folder)}, capture_output=True, text=True
    )
    if done.returncode or not (answer := json.loads(done.stdout))["success"]:
        raise RunError(f"`{' '.join(command)}` failed: {done.stdout}{done.stderr}")
    return answer


def _online(folder: Path) -> int:
    return sum(node["status"] == "online" for node in _flwr(folder, "supernode", "list")["nodes"])


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
