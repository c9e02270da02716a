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
    """A round's problem and plan. `flight` is the plan of the whole flight, in its first round."""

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
        """Return a round's plan. `problem` is the whole flight's, for the devices that just replied."""
        last_path, memory = self.state.get("last_path"), self.state.get("memory", {})
        problem, updates = replace(problem, last_path=last_path, memory=memory), problem.flight.updates
        if updates == 1 or self.state.get("stands"):
            return self._whole_round(problem)
        flight = None
        if (round_number - 1) % updates == 0 or last_path is None:
            flight = self._take_off(problem)
            if flight is None:  # A mast has no flight to share out, so each round is planned by itself.
                return self._whole_round(problem)
        own = replace(round_problem(problem), memory=self.state["memory"])
        part = part_of(self._flight(), (round_number - 1) % updates, updates)
        rows = self._rows(problem.positions)
        if EMPHASIS in own.memory:
            own = emphasised(own, own.memory[EMPHASIS][rows, (round_number - 1) % updates])
        plan = self.segment_rule(own, replace(part, amplitude=part.amplitude[rows]))
        return Leg(own, replace(plan, notes=flight.notes, warning=flight.warning) if flight else plan, flight)

    def first_flight(self, problem: Problem) -> list[Leg]:
        """Return the rounds of one flight, with the same statistics in each. A mast has one."""
        first = self.next_leg(problem, 1)
        later = range(2, problem.flight.updates + 1) if first.plan.flies else ()
        return [first, *(self.next_leg(problem, number) for number in later)]

    def silent_leg(self, problem: Problem, round_number: int) -> Leg | None:
        """Return what is flown in a round that nobody sends in, if a flight has several.

        A flight that begins so repeats the last one. The first of all is planned on `problem`.
        """
        updates = problem.flight.updates
        if updates == 1 or self.state.get("stands"):
            return None
        if (flight := self._flight() if "amplitude" in self.state else self._take_off(problem)) is None:
            return None
        segment = (round_number - 1) % updates
        part = part_of(flight, segment, updates)
        silent = Plan(part.path, part.amplitude[:0], np.zeros_like(part.zeta))
        return Leg(round_problem(problem), silent, flight if segment == 0 else None)

    def _take_off(self, problem: Problem) -> Plan | None:
        """Plan a flight and keep it, unless the server stands still."""
        flight = checked_plan(self.planner, problem)
        if not flight.flies:
            return None
        held = {"amplitude": flight.amplitude, "zeta": flight.zeta, "positions": problem.positions}
        self.state = {"last_path": flight.path, "memory": dict(flight.memory), **held}
        return flight

    def _flight(self) -> Plan:
        return Plan(self.state["last_path"], self.state["amplitude"], self.state["zeta"])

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
