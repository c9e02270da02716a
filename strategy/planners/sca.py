"""`uav-sca`: the paper's Algorithm 1, successive convex approximation of a relaxed coverage rule."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uavfl.channel.aggregation import best_coefficients, expected_error
from uavfl.channel.link import ground_squared
from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.optimisation.clearance import cleared
from uavfl.strategy.optimisation.convex_step import NEAREST_SLOPE_M, ConvexStep
from uavfl.strategy.optimisation.solver import SolveError, solve_step
from uavfl.strategy.optimisation.wide_sites import is_wide
from uavfl.strategy.planners.tour import plan_tour
from uavfl.strategy.problem import Plan, Problem


class Relaxed(NamedTuple):
    """A feasible point of the relaxed problem: the path, its best ζ, and the objective as an NMSE."""

    path: Matrix
    zeta: Vector
    objective: float


def plan_sca(problem: Problem) -> Plan:
    """Run Algorithm 1 from the last path or the best tour, then solve ζ again on the true channel."""
    settings = problem.planner
    if problem.last_path is None:
        path, limit = plan_tour(problem).path, settings.max_iterations
    else:
        path, limit = problem.last_path, settings.warm_iterations
    point = _with_best_zeta(problem, path, relaxed_gain(problem, ground_squared(problem.positions, path))[0])
    history, stopped, warning = [point.objective], "iteration limit", None
    for iteration in range(1, limit + 1):
        try:
            moved = _iterate(problem, point)
        except SolveError as failure:
            stopped = "solver failed"
            warning = f"Algorithm 1 kept its last feasible path: in iteration {iteration}, {failure}."
            break
        point = moved or point
        history.append(point.objective)
        if moved is None:
            stopped = "stalled"
            break
        if history[-2] - history[-1] <= settings.tolerance * history[-2]:
            stopped = "converged"
            break
    notes = {"iterations": len(history) - 1, "stopped": stopped, "relaxed_objective": history}
    plan = problem.plan(cleared(problem, point.path))
    # The relaxation counts on devices that no flight can cover, and may leave the others for them.
    if is_wide(problem) and problem.objective_db(tour := plan_tour(problem)) < problem.objective_db(plan):
        plan, notes["flown"] = tour, "tour"
    return replace(plan, notes=notes, warning=warning)


def relaxed_gain(problem: Problem, ground_sq: Matrix) -> tuple[Matrix, Matrix]:
    """Return Ψ, the gain under the relaxed coverage rule, and its derivative in s."""
    gain, slope = problem.link.mean_and_slope(ground_sq)
    spread_sq = problem.radio.coverage_m**2 + ground_sq
    covered = problem.radio.coverage_m**2 / spread_sq
    return covered * gain, covered * (slope - gain / spread_sq)


def _iterate(problem: Problem, point: Relaxed) -> Relaxed | None:
    """Return the point after one convex step in (K, u) and one step in ζ, or None if each try is worse."""
    ground_sq = ground_squared(problem.positions, point.path)
    gain = relaxed_gain(problem, ground_sq)[0]
    slope = relaxed_gain(problem, ground_sq.clip(min=NEAREST_SLOPE_M**2))[1]
    step = ConvexStep(problem, point.path, point.zeta, point.objective, gain, slope)
    goal, delivered = step.read(solve_step(step))
    # In free space Ψ is convex and the whole step is safe. Under blocking, the tangent may overshoot.
    for fraction in (1, 1 / 2, 1 / 4, 1 / 8):
        path = point.path + fraction * (goal - point.path)
        moved_sq = ground_squared(problem.positions, path)
        ceiling = (gain + slope * (moved_sq - ground_sq)).clip(0, relaxed_gain(problem, moved_sq)[0])
        trial = _with_best_zeta(problem, path, _gains_that_deliver(delivered, ceiling, point.zeta))
        if trial.objective <= point.objective:
            return trial
    return None


def _gains_that_deliver(delivered: Vector, ceiling: Matrix, zeta: Vector) -> Matrix:
    """Return a K between 0 and the ceiling whose Kζ is as near to `delivered` as can be."""
    least, most = ceiling @ zeta.clip(max=0), ceiling @ zeta.clip(min=0)
    share = np.divide(delivered - least, most - least, out=np.ones_like(most), where=most > least).clip(0, 1)
    return ceiling * np.where(zeta >= 0, share[:, None], 1 - share[:, None])


def _with_best_zeta(problem: Problem, path: Matrix, gains: Matrix) -> Relaxed:
    stats, noise_power_w = problem.stats, problem.weighted_noise_w
    zeta = best_coefficients(gains, stats, noise_power_w)
    return Relaxed(path, zeta, expected_error(gains, zeta, stats, noise_power_w) / stats.power)
