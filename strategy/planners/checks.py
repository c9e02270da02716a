"""Running a planner, and holding its plan to the rules."""

from dataclasses import replace

import numpy as np

from uavfl.channel.energy import flight_energy_j, mean_power_w, pause_energy_j
from uavfl.channel.settings import FlightSettings
from uavfl.core.arrays import Matrix
from uavfl.core.errors import RunError
from uavfl.core.threads import one_thread
from uavfl.strategy.optimisation.acceleration import acceleration_limit
from uavfl.strategy.planners import SCHEMES
from uavfl.strategy.problem import Plan, Planner, Problem

SLACK_M = 1e-6


def checked_plan(planner: Planner, problem: Problem) -> Plan:
    """Return the planner's plan, or raise `RunError` naming the rule that it breaks."""
    with one_thread():
        plan = planner(problem)
    if not isinstance(plan, Plan):
        raise RunError(f"The planner returned {type(plan).__name__}, not a Plan; use problem.plan(path).")
    path, amplitude, zeta = (np.asarray(part, float) for part in (plan.path, plan.amplitude, plan.zeta))
    plan = replace(plan, path=path, amplitude=amplitude, zeta=zeta)
    if rule := _broken_rule(plan, problem):
        raise RunError(f"The planner's plan can't be flown: {rule}.")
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
        keepers = ", ".join(name for name, scheme in SCHEMES.items() if scheme.keeps_budget)
        warnings.append(
            f"The flight breaks flight.energy-budget-j ({flight.energy_budget_j:,.0f} J). "
            f"Of the built-in planners, only these plan within it: {keepers}."
        )
    return warnings


def _broken_rule(plan: Plan, problem: Problem) -> str | None:
    slots, devices = plan.zeta.size, len(problem.positions)
    if plan.zeta.ndim != 1 or not 1 <= slots <= problem.flight.slots:
        return f"zeta has shape {plan.zeta.shape}, but a flight has from 1 to {problem.flight.slots} slots"
    if plan.path.shape != (slots + 1, 2) or plan.amplitude.shape != (devices, slots):
        return (
            f"{slots} slots need a path of shape {(slots + 1, 2)} and amplitudes of shape "
            f"{(devices, slots)}, not {plan.path.shape} and {plan.amplitude.shape}"
        )
    if not all(np.isfinite(part).all() for part in (plan.path, plan.amplitude, plan.zeta)):
        return "it holds NaN or infinity"
    if np.abs(plan.amplitude).max() > 1 + 1e-9:
        return f"an amplitude of {np.abs(plan.amplitude).max():g} exceeds the power limit of 1"
    budget_w = problem.radio.mean_power_w
    if budget_w and (
        mean_w := mean_power_w(plan.amplitude, problem.flight.slots, problem.radio)
    ) > budget_w * (1 + 1e-8):
        return (
            f"a mean power of {mean_w:g} W exceeds radio.mean-power-w ({budget_w:g}); "
            "problem.plan(path, amplitude) turns amplitudes down to fit"
        )
    longest_m = np.linalg.norm(np.diff(plan.path, axis=0), axis=1).max()
    if not plan.flies:
        return "a server that does not fly must stand still" if longest_m > SLACK_M else None
    if slots % problem.flight.updates:
        return f"its {slots} slots don't divide evenly into flight.updates ({problem.flight.updates})"
    if np.abs(plan.path[[0, -1]] - problem.start).max() > SLACK_M:
        return "the path must begin and end at the start point"
    if longest_m > problem.flight.step_m + SLACK_M:
        return f"a step of {longest_m:g} m breaks the speed limit of {problem.flight.step_m:g} m a slot"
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
