"""Running a planner, and holding its plan to the rules."""

from dataclasses import replace

import numpy as np

from uavfl.channel.energy import flight_energy_j, pause_energy_j
from uavfl.channel.plan import broken_limit
from uavfl.channel.real_place import mast_fault
from uavfl.channel.settings import FlightSettings
from uavfl.core.arrays import Matrix
from uavfl.core.errors import RunError
from uavfl.core.threads import one_thread
from uavfl.strategy.optimisation.acceleration import acceleration_limit
from uavfl.strategy.planners import ENTRIES
from uavfl.strategy.problem import Plan, Planner, Problem

SLACK_M = 1e-6
TURNED_DOWN = (
    "A plan spent a whole round's share of radio.mean-power-w in fewer slots. At equal time that budget "
    "holds per second, so its amplitudes were turned down and its ζ up. Plan with problem.lasting(slots), "
    "or set radio.mean-power-per=round."
)


def checked_plan(
    planner: Planner, problem: Problem, author: str = "The planner", segment: Plan | None = None
) -> Plan:
    """Return the planner's plan, or raise `RunError` naming the rule that it breaks.

    If the round is a `segment` of a flight that is planned already, the plan must keep to its path.
    """
    with one_thread():
        plan = planner(problem)
    if not isinstance(plan, Plan):
        raise RunError(f"{author} returned {type(plan).__name__}, not a Plan; use problem.plan(path).")
    path, amplitude, zeta = (np.asarray(part, float) for part in (plan.path, plan.amplitude, plan.zeta))
    plan = _within_its_seconds(replace(plan, path=path, amplitude=amplitude, zeta=zeta), problem)
    limit = broken_limit(plan, len(problem.positions), problem.flight, problem.radio)
    if rule := limit or _broken_rule(plan, problem, segment):
        raise RunError(f"{author} gave a plan that can't be flown: {rule}.")
    return plan


def propulsion_j(plan: Plan, flight: FlightSettings) -> float:
    """Return the energy that the server spends on moving, and on hovering in its pauses."""
    return flight_energy_j(plan.path, flight.slot_seconds) + pause_energy_j(flight) if plan.flies else 0.0


def breaks_budget(plan: Plan, flight: FlightSettings) -> bool:
    """Return whether the plan needs more energy than a flight may use."""
    budget_j = flight.energy_budget_j
    return budget_j is not None and propulsion_j(plan, flight) > budget_j * (1 + 1e-9)


def plan_warnings(plan: Plan, flight: FlightSettings) -> list[str]:
    """Return what a user must be told about a plan."""
    warnings = [plan.warning] if plan.warning else []
    if breaks_budget(plan, flight):
        keepers = ", ".join(name for name, entry in ENTRIES.items() if entry.keeps_budget)
        warnings.append(
            f"The flight breaks flight.energy-budget-j ({flight.energy_budget_j:,.0f} J). "
            f"Of the built-in planners, only these plan within it: {keepers}."
        )
    return warnings


def _within_its_seconds(plan: Plan, problem: Problem) -> Plan:
    """Turn down a short plan that spends the budget of a whole round, where the budget holds per second."""
    slots, spent = plan.zeta.size, float(np.vdot(plan.amplitude, plan.amplitude))
    if problem.radio.mean_power_per == "round" or not 0 < slots < problem.flight.slots or plan.adapt:
        return plan
    factor = problem.lasting(slots).turn_down(spent)
    if not factor < 1 - 1e-9 or spent > problem.amplitude_budget * (1 + 1e-8):
        return plan
    zeta, warning = plan.zeta / factor, plan.warning or TURNED_DOWN
    provisional = None if plan.has_own_zeta else zeta.copy()
    return replace(
        plan, amplitude=factor * plan.amplitude, zeta=zeta, provisional_zeta=provisional, warning=warning
    )


def _broken_rule(plan: Plan, problem: Problem, segment: Plan | None) -> str | None:
    if segment:
        is_kept = plan.flies and np.array_equal(plan.path, segment.path)
        return (
            None
            if is_kept
            else "with several updates a flight, it must keep the path of super().plan(problem)"
        )
    longest_m = np.linalg.norm(np.diff(plan.path, axis=0), axis=1).max()
    if not plan.flies:
        if longest_m > SLACK_M:
            return "a server that does not fly must stand still"
        return mast_fault(problem.site, plan.path[0]) if problem.site else None
    if (slots := len(plan.zeta)) % problem.flight.updates:
        return f"its {slots} slots don't divide evenly into flight.updates ({problem.flight.updates})"
    if np.abs(plan.path[[0, -1]] - problem.start).max() > SLACK_M:
        return "the path must begin and end at the start point"
    if longest_m > problem.flight.step_m + SLACK_M:
        return f"a step of {longest_m:g} m breaks the speed limit of {problem.flight.step_m:g} m a slot"
    if (
        problem.site
        and problem.airspace
        and (fault := problem.airspace.fault(plan.path, problem.site.origin))
    ):
        return fault
    return _broken_acceleration(plan.path, problem.flight)


def _broken_acceleration(path: Matrix, flight: FlightSettings) -> str | None:
    slots = len(path) - 1
    flown = flight.model_copy(update={"seconds": slots * flight.slot_seconds})  # A plan may end early.
    if (limit := acceleration_limit(flown, slots)) is None:
        return None
    change_m = np.linalg.norm(limit.changes(path.T), axis=0).max()
    if change_m <= limit.change_m + SLACK_M:
        return None
    return (
        f"an acceleration of {change_m / flight.slot_seconds**2:g} m/s² breaks flight.max-acceleration-mps2 "
        f"({flight.max_acceleration_mps2:g}); the UAV is at rest at both ends and in every pause"
    )
