"""The median of groups' sums (Sifaou and Li, "Robust federated learning via over-the-air computation").

One sum can't be defended. So each round puts the devices in G random groups, and gives group g every G-th
slot. The server estimates each group's mean from that group's slots, and takes the median of the G estimates.
That holds while fewer than half of the groups have an attacker, and attackers keep to their group's slots.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import PositiveInt

from uavfl.channel.aggregation import UpdateStats
from uavfl.core.arrays import Vector
from uavfl.core.errors import RunError
from uavfl.strategy.optimisation.power_control import PowerControlObjective
from uavfl.strategy.problem import Plan, Problem
from uavfl.strategy.scheme import Received, Scheme, Server


class MedianOfGroups(Scheme):
    """The strategy's planner gives the path and the beams. Each group then gets its own power control."""

    groups: PositiveInt = 5
    trusts_reports: ClassVar[bool] = False

    def plan(self, problem: Problem) -> Plan:
        plan, devices = super().plan(problem), len(problem.ids)
        if problem.flight.slots < self.groups:
            raise RunError(
                f"scheme.groups is {self.groups}, but a round has only {problem.flight.slots} slots. "
                "Each group needs a slot of its own."
            )
        count, path, beams = min(self.groups, devices), plan.path, plan.beams
        if len(plan.zeta) < count and not plan.flies:  # A mast of one slot takes one for each group.
            path, beams = path[[0] * (count + 1)], None if beams is None else beams[[0] * count]
        gains, groups = problem.gains(path, beams), problem.rng.permutation(devices) % count
        amplitude = np.zeros(gains.shape)
        for group in range(count):
            own = UpdateStats(problem.stats.weights * (groups == group), problem.stats.rho)
            if own.power:
                levels = PowerControlObjective(replace(problem, stats=own)).amplitudes(gains[:, group::count])
                amplitude[groups == group, group::count] = levels[groups == group, None]
        shared = problem.plan(path, amplitude, flies=plan.flies, beams=beams)
        notes = {**plan.notes, "groups": groups.tolist()}
        return replace(shared, notes=notes, warning=plan.warning, memory=plan.memory)

    def decode(self, received: Received, server: Server) -> Vector:
        if received.plan is None:  # Nobody had anything to send.
            return received.mean
        zeta, sizes = received.plan.zeta, np.bincount(received.plan.notes["groups"])
        owners = np.arange(len(zeta)) % len(sizes)
        means = [received.combine(zeta * (owners == g)) * (sizes.sum() / sizes[g]) for g in range(len(sizes))]
        return np.median(means, axis=0)
