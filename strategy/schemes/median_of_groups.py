"""The median of groups' sums (Sifaou and Li, "Robust federated learning via over-the-air computation").

One sum can't be defended. So each round puts the devices in G random groups, and gives group g every G-th
slot. The server estimates each group's mean from that group's slots, and takes the median of the G estimates.
That holds while fewer than half of the groups have an attacker, and attackers keep to their group's slots.
"""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import PositiveInt

from uavfl.channel.aggregation import UpdateStats
from uavfl.core.arrays import Vector
from uavfl.core.errors import RunError
from uavfl.strategy.optimisation.power_budget import power_objective
from uavfl.strategy.problem import Plan, Problem
from uavfl.strategy.scheme import Received, Scheme, Server

SWEEPS = 30  # Of the power control under a budget.


class MedianOfGroups(Scheme):
    """The strategy's planner gives the path and the beams. Each group then gets its own power control."""

    groups: PositiveInt = 5
    trusts_reports: ClassVar[bool] = False

    def plan(self, problem: Problem) -> Plan:
        plan, devices = super().plan(problem), len(problem.ids)
        if (most := len(plan.zeta) if plan.flies else problem.flight.slots) < self.groups:
            raise RunError(
                f"scheme.groups is {self.groups}, but a round has only {most} slots. "
                "Each group needs a slot of its own."
            )
        problem = problem.served_by(flies=plan.flies)
        count, path, beams = min(self.groups, devices), plan.path, plan.beams
        if len(plan.zeta) < count and not plan.flies:  # A mast of one slot takes one for each group.
            path, beams = path[[0] * (count + 1)], None if beams is None else beams[[0] * count]
        groups, amplitude = problem.rng.permutation(devices) % count, np.zeros((devices, len(path) - 1))
        flight = problem.lasting(len(path) - 1).flight  # Each group has its part of that, and of any budget.
        part = flight.model_copy(update={"seconds": math.ceil(flight.slots / count) * flight.slot_seconds})
        for group in range(count):
            members, slots = groups == group, slice(group, None, count)
            stats = UpdateStats(problem.stats.weights * members, problem.stats.rho)
            own = replace(problem, stats=stats, flight=part, beams=None if beams is None else beams[slots])
            if stats.power:
                points = np.vstack([path[:1], path[1:][slots]])
                amplitude[members, slots] = power_objective(own, SWEEPS).plan(points).amplitude[members]
        shared = problem.plan(path, amplitude, flies=plan.flies, beams=beams)
        notes = {**plan.notes, "groups": groups.tolist()}
        return replace(shared, notes=notes, warning=plan.warning, memory=plan.memory)

    def decode(self, received: Received, server: Server) -> Vector:
        if received.plan is None:
            if received.estimate.any():
                raise RunError("A median of groups needs analogue slots, and an ideal link has none.")
            return received.mean  # Nobody had anything to send.
        zeta, sizes = received.plan.zeta, np.bincount(received.plan.notes["groups"])
        owners = np.arange(len(zeta)) % len(sizes)
        means = [received.combine(zeta * (owners == g)) * (sizes.sum() / sizes[g]) for g in range(len(sizes))]
        return np.median(means, axis=0)
