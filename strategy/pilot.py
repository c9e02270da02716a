"""Which plan each round flies: a flight is planned in its first round, and then flown segment by segment."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from uavfl.core.arrays import Matrix
from uavfl.core.errors import RunError
from uavfl.strategy.planners.checks import checked_plan
from uavfl.strategy.problem import Plan, Planner, Problem
from uavfl.strategy.segments import EMPHASIS, SegmentRule, emphasised, keep_amplitudes, part_of, round_problem


class Leg(NamedTuple):
    """A round's problem and plan. `flight` is the plan of the whole flight, in the round that made it."""

    problem: Problem
    plan: Plan
    flight: Plan | None


@dataclass
class Pilot:
    """A planner, with all that it hands from round to round in `state`."""

    planner: Planner
    segment_rule: SegmentRule = keep_amplitudes
    state: Mapping[str, Any] = field(default_factory=dict)

    def next_leg(self, problem: Problem, round_number: int) -> Leg:
        """Return a round's plan. `problem` is the whole flight's, for the devices that replied in this round.

        If nobody replied in a flight's first round, the last flight is flown again.
        """
        last_path, memory = self.state.get("last_path"), self.state.get("memory", {})
        problem, updates = replace(problem, last_path=last_path, memory=memory), problem.flight.updates
        if updates == 1 or self.state.get("stands"):
            return self._whole_round(problem)
        flight = None
        if (round_number - 1) % updates == 0 or last_path is None:
            flight = checked_plan(self.planner, problem)
            if not flight.flies:  # It has no flight to share out, so each round is planned by itself.
                return self._whole_round(problem)
            held = {"amplitude": flight.amplitude, "zeta": flight.zeta, "positions": problem.positions}
            self.state = {"last_path": flight.path, "memory": dict(flight.memory), **held}
        own = replace(round_problem(problem), memory=self.state["memory"])
        part, rows = self.part(round_number, updates), self._rows(problem.positions)
        assert part is not None
        if EMPHASIS in own.memory:
            own = emphasised(own, own.memory[EMPHASIS][rows, (round_number - 1) % updates])
        plan = self.segment_rule(own, replace(part, amplitude=part.amplitude[rows]))
        return Leg(own, replace(plan, notes=flight.notes, warning=flight.warning) if flight else plan, flight)

    def first_flight(self, problem: Problem) -> list[Leg]:
        """Return the rounds of one flight, with the same statistics in each. A mast has one."""
        first = self.next_leg(problem, 1)
        later = range(2, problem.flight.updates + 1) if first.plan.flies else ()
        return [first, *(self.next_leg(problem, number) for number in later)]

    def part(self, round_number: int, updates: int) -> Plan | None:
        """Return a round's part of the flight under way, if one is."""
        if "amplitude" not in self.state:
            return None
        flight = Plan(self.state["last_path"], self.state["amplitude"], self.state["zeta"])
        return part_of(flight, (round_number - 1) % updates, updates)

    def _whole_round(self, problem: Problem) -> Leg:
        own = round_problem(problem)
        plan = checked_plan(self.planner, own)
        if plan.flies and problem.flight.updates > 1:
            raise RunError("With flight.updates above 1, a planner must fly in every round or in none.")
        self.state = {"last_path": plan.path, "memory": dict(plan.memory), "stands": not plan.flies}
        return Leg(own, plan, plan)

    def _rows(self, positions: Matrix) -> Any:
        """Return each device's row of the plan. One that missed the planning takes its neighbour's."""
        planned = self.state["positions"]
        return slice(None) if np.array_equal(planned, positions) else KDTree(planned).query(positions)[1]
