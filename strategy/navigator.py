"""Which plan each round flies: a flight is planned in its first round, and then flown segment by segment."""

import copy
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from uavfl.core.arrays import Matrix, Vector
from uavfl.core.errors import RunError
from uavfl.strategy.by_scheme import plan_by_scheme
from uavfl.strategy.planners.checks import checked_plan
from uavfl.strategy.problem import Plan, Planner, Problem
from uavfl.strategy.scheme import Scheme, overrides
from uavfl.strategy.segments import EMPHASIS, SegmentRule, emphasised, keep_amplitudes, part_of, round_problem
from uavfl.strategy.steering import Steering, for_amplitudes, steered, with_path, with_powers

STATE = ("last_path", "memory", "stands", "amplitude", "zeta", "positions", "has_own_zeta", "beams")
MAST_MOVED = (
    "A server with flies=False stood in another place than the round before, and paid nothing to move."
)


class Leg(NamedTuple):
    """A round's problem and plan. `flight` is the plan of the whole flight, in its first round."""

    problem: Problem
    plan: Plan
    flight: Plan | None
    seconds: float = 0


@dataclass
class Navigator:
    """A planner, with all that it hands from round to round in `state`. A scheme has the last word."""

    planner: Planner
    segment_rule: SegmentRule = keep_amplitudes
    scheme: Scheme = field(default_factory=Scheme)
    steering: Steering = for_amplitudes
    state: dict[str, Any] = field(default_factory=dict)

    def next_leg(self, problem: Problem, round_number: int) -> Leg:
        """Return a round's plan. `problem` is the whole flight's, for the devices that just replied."""
        started, last_path, updates = time.perf_counter(), self.state.get("last_path"), problem.flight.updates
        problem = replace(problem, last_path=last_path, memory=self.state.get("memory", {}))
        stands, segment = updates == 1 or self.state.get("stands"), (round_number - 1) % updates
        takes_off = not stands and (segment == 0 or last_path is None)
        flight = self._take_off(problem) if takes_off else None
        # A mast has no flight to share out, so each round is planned by itself.
        is_whole = stands or (takes_off and flight is None)
        leg = self._whole_round(problem) if is_whole else self._segment(problem, segment, flight)
        return leg._replace(seconds=time.perf_counter() - started)

    def later_turns(self, problem: Problem, round_number: int, rounds: int) -> Vector | None:
        """Return in how many later rounds each device sends, if all flights are like this one."""
        if "amplitude" not in self.state:
            return None
        updates, amplitude = problem.flight.updates, self.state["amplitude"][self._rows(problem.positions)]
        later = np.bincount(np.arange(round_number, rounds) % updates, minlength=updates)
        return amplitude.reshape(len(amplitude), updates, -1).any(axis=2) @ later

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take its own entries from a checkpoint."""
        self.state = {key: state[key] for key in STATE if key in state}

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
        # The links of a place where it will hover are measured only once it is there.
        flight = checked_plan(self.planner, replace(problem, survey=None))
        if not flight.flies:
            return None
        if flight.adapt or (flight.is_digital and self.segment_rule is keep_amplitudes):
            raise RunError(
                "With flight.updates above 1, a flight of your own can't be digital or have `adapt`."
            )
        held: dict[str, Any] = {
            "amplitude": flight.amplitude,
            "zeta": flight.zeta,
            "beams": flight.beams,
            "positions": problem.positions,
        }
        held["has_own_zeta"] = flight.has_own_zeta and not flight.is_digital
        kept = problem.memory if overrides(self.scheme, "plan") else {}  # The scheme's own is in there too.
        self.state = {"last_path": flight.path, "memory": {**kept, **flight.memory}, **held}
        return flight

    def _flight(self) -> Plan:
        return Plan(
            self.state["last_path"],
            self.state["amplitude"],
            self.state["zeta"],
            beams=self.state.get("beams"),
        )

    def _whole_round(self, problem: Problem) -> Leg:
        own = round_problem(problem)
        if self.state.get("stands") and own.mistakes_mast(self.state["last_path"]):
            own = own.served_by(flies=False)
        plan = self._planned(self.planner, own)
        if not plan.flies and own.mistakes_mast(plan.path):
            own = own.served_by(flies=False)
            plan = self._planned(self.planner, own)
        if plan.flies and problem.flight.updates > 1:
            raise RunError("With flight.updates above 1, a planner must fly in every round or in none.")
        if not plan.flies and self.state.get("stands") and (plan.path[0] != self.state["last_path"][0]).any():
            plan = replace(plan, warning=plan.warning or MAST_MOVED)
        self.state = {"last_path": plan.path, "memory": dict(plan.memory), "stands": not plan.flies}
        return Leg(own, plan, plan)

    def _segment(self, problem: Problem, segment: int, flight: Plan | None) -> Leg:
        own, rows = (
            replace(round_problem(problem), memory=self.state["memory"]),
            self._rows(problem.positions),
        )
        if EMPHASIS in own.memory:
            own = emphasised(own, own.memory[EMPHASIS][rows, segment])
        part = part_of(self._flight(), segment, problem.flight.updates)

        def planner(problem: Problem) -> Plan:
            plan = self.segment_rule(problem, replace(part, amplitude=part.amplitude[rows]))
            plan = replace(plan, notes=flight.notes, warning=flight.warning) if flight else plan
            return (
                replace(plan, zeta=part.zeta, provisional_zeta=None)
                if self.state.get("has_own_zeta")
                else plan
            )

        plan = self._planned(planner, own, part)
        self.state["memory"] = {**own.memory, **plan.memory}
        return Leg(own, plan, flight)

    def _planned(self, planner: Planner, problem: Problem, segment: Plan | None = None) -> Plan:
        """Return the scheme's plan for one round, where `planner` makes the strategy's."""
        steering = with_powers if segment and self.steering is with_path else self.steering
        planner = partial(steered, steering, planner)
        if not overrides(self.scheme, "plan"):
            return checked_plan(planner, problem, segment=segment)

        by_scheme = partial(steered, for_amplitudes, partial(plan_by_scheme, self.scheme, planner))
        return checked_plan(by_scheme, problem, self.scheme.plan.__qualname__, copy.deepcopy(segment))

    def _rows(self, positions: Matrix) -> Any:
        """Return each device's row of the plan. One that missed the planning takes its neighbour's."""
        planned = self.state["positions"]
        return slice(None) if np.array_equal(planned, positions) else KDTree(planned).query(positions)[1]
