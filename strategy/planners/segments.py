"""`uav-segments`: the journal paper's scheme, in which every segment estimates the update of all devices."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uavfl.channel.link import ground_squared
from uavfl.core.arrays import Matrix, db_to_ratio
from uavfl.strategy.optimisation.clearance import cleared
from uavfl.strategy.optimisation.convex_step import NEAREST_SLOPE_M, ConvexStep
from uavfl.strategy.optimisation.selection import select
from uavfl.strategy.optimisation.solver import SolveError, solve_step
from uavfl.strategy.planners.tour import plan_tour
from uavfl.strategy.problem import Plan, Problem
from uavfl.strategy.segments import joined, keep_amplitudes, part_of, round_problem


class Point(NamedTuple):
    """A plan with each segment's best ζ, and the mean of the segments' objectives, as an NMSE."""

    plan: Plan
    objective: float

    @property
    def selected(self) -> Matrix:
        """1 where a device sends, else 0."""
        return np.sign(self.plan.amplitude)


def plan_segments(problem: Problem) -> Plan:
    """Alternate the selection, ζ and an SCA step on the path, from the last path or the best tour."""
    settings = problem.planner
    if problem.last_path is None:
        path, limit = plan_tour(problem).path, settings.max_iterations
    else:
        path, limit = problem.last_path, settings.warm_iterations
    ground_sq = ground_squared(problem.positions, path)
    starts = (ground_sq <= np.quantile(ground_sq, share, axis=0) for share in (1 / 4, 1 / 2, 1))
    point = _best(*(_reselected(problem, _point(problem, path, nearest)) for nearest in starts))
    history, stopped, warning = [point.objective], "iteration limit", None
    for iteration in range(1, limit + 1):
        try:
            point = _moved(problem, point)
        except SolveError as failure:
            stopped = "solver failed"
            warning = f"uav-segments kept its last feasible path: in iteration {iteration}, {failure}."
            break
        history.append(point.objective)
        if history[-2] - history[-1] <= settings.tolerance * history[-2]:
            stopped = "converged"
            break
    notes = {"iterations": len(history) - 1, "stopped": stopped, "objective": history}
    return replace(point.plan, notes=notes, warning=warning)


def _moved(problem: Problem, point: Point) -> Point:
    """Take the convex step, or as much of it as lowers the true objective, and select again."""
    path, updates = point.plan.path, problem.flight.updates
    ground_sq = ground_squared(problem.positions, path)
    level = np.where(point.plan.amplitude.any(axis=0), point.plan.amplitude.max(axis=0), 1)
    gain = level * problem.link.mean(ground_sq)
    slope = level * problem.link.mean_and_slope(ground_sq.clip(min=NEAREST_SLOPE_M**2))[1]
    step = ConvexStep(
        problem,
        path,
        point.plan.zeta,
        point.objective,
        gain,
        slope,
        segments=updates,
        selected=point.selected,
    )
    goal, _ = step.read(solve_step(step))
    for fraction in (1, 1 / 2, 1 / 4, 1 / 8):
        moved = cleared(problem, path + fraction * (goal - path))
        trial = _reselected(problem, _point(problem, moved, point.selected))
        if trial.objective < point.objective:
            return trial
    return _reselected(problem, point)


def _reselected(problem: Problem, point: Point) -> Point:
    plan = point.plan
    weights = problem.gains(plan.path) * plan.amplitude.max(axis=0) * plan.zeta
    selected = select(point.selected, weights, problem.stats, problem.flight.updates)
    return _best(point, _point(problem, plan.path, selected))


def _point(problem: Problem, path: Matrix, selected: Matrix) -> Point:
    own, updates = round_problem(problem), problem.flight.updates
    whole = Plan(path, selected.astype(float), np.zeros(len(path) - 1))
    parts = [keep_amplitudes(own, part_of(whole, segment, updates)) for segment in range(updates)]
    return Point(joined(parts), float(np.mean([db_to_ratio(own.objective_db(part)) for part in parts])))


def _best(*points: Point) -> Point:
    return min(points, key=lambda point: point.objective)
