"""Waiting for a federation's nodes, which register one by one."""

import time

from flwr.serverapp import Grid

from uavfl.core.errors import RunError


def all_nodes(grid: Grid, devices: int, wait_seconds: float) -> list[int]:
    """Return the nodes' ids once there is one for each device."""
    deadline = time.monotonic() + wait_seconds
    while len(nodes := list(grid.get_node_ids())) < devices and time.monotonic() < deadline:
        time.sleep(0.1)
    if len(nodes) != devices:
        raise RunError(f"The strategy needs a node for each of {devices} devices, not {len(nodes)}.")
    return nodes
