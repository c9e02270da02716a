"""`uav-sca`: the paper's Algorithm 1, successive convex approximation of a relaxed coverage rule."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from channel.aggregation import best_coefficients, expected_error
from channel.arrays import Matrix, Vector
from channel.link import ground_squared
from strategy.planners.problem import Plan, Problem
from strategy.planners.tour import plan_tour

UNIT_M = 100.0  # The solver's unit of length: about as far as one iteration can move a slot.


class SolveError(Exception):
    """The convex step has no usable solution."""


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
            point = _iterate(problem, point)
        except SolveError as failure:
            stopped = "solver failed"
            warning = f"Algorithm 1 kept its last feasible path: in iteration {iteration}, {failure}."
            break
        history.append(point.objective)
        if history[-2] - history[-1] <= settings.tolerance * history[-2]:
            stopped = "converged"
            break
    notes = {"iterations": len(history) - 1, "stopped": stopped, "relaxed_objective": history}
    return replace(problem.plan(point.path), notes=notes, warning=warning)


def relaxed_gain(problem: Problem, ground_sq: Matrix) -> tuple[Matrix, Matrix]:
    """Return Ψ, the gain under the relaxed coverage rule, and its derivative in s."""
    gain, slope = problem.link.mean_and_slope(ground_sq)
    spread_sq = problem.radio.coverage_m**2 + ground_sq
    covered = problem.radio.coverage_m**2 / spread_sq
    return covered * gain, covered * (slope - gain / spread_sq)


def _iterate(problem: Problem, point: Relaxed) -> Relaxed:
    """Return the point after one convex step in (K, u) and one step in ζ; it is never worse."""
    ground_sq = ground_squared(problem.positions, point.path)
    gain, slope = relaxed_gain(problem, ground_sq)
    goal, delivered = _convex_step(problem, point, gain, slope)
    # In free space Ψ is convex and the whole step is safe. Under blocking, the tangent may overshoot.
    for fraction in (1, 1 / 2, 1 / 4, 1 / 8):
        path = point.path + fraction * (goal - point.path)
        moved_sq = ground_squared(problem.positions, path)
        ceiling = (gain + slope * (moved_sq - ground_sq)).clip(0, relaxed_gain(problem, moved_sq)[0])
        trial = _with_best_zeta(problem, path, _gains_that_deliver(delivered, ceiling, point.zeta))
        if trial.objective <= point.objective:
            return trial
    return point


def _convex_step(problem: Problem, point: Relaxed, gain: Matrix, slope: Matrix) -> tuple[Matrix, Vector]:
    """Solve the convex problem in (K, u) with ζ fixed, and return the path and Kζ.

    The objective sees K only through Kζ, so K is eliminated: 0 ≤ K ≤ tangent leaves each entry of Kζ an
    interval. Every tangent is linear in a slot's move and its squared length, so there are N cones, not MN.
    """
    stats, (devices, slots) = problem.stats, gain.shape
    offsets = (point.path[1:] - problem.positions[:, None]) / UNIT_M
    # The unknowns of a slot are its move east, its move north, and a bound on the move's square.
    s_by_unknown = np.dstack([2 * offsets, np.ones_like(gain)])
    unknowns = cp.Variable(3 * slots)
    east, north, square = unknowns[0::3], unknowns[1::3], unknowns[2::3]
    miss = cp.Variable(devices)
    miss_unit = np.sqrt(point.objective * stats.power)
    delivered = stats.weights / miss_unit - miss

    def tangent_sum(zeta: Vector) -> cp.Expression:
        by_unknown = (slope * zeta * UNIT_M**2 / miss_unit)[..., None] * s_by_unknown
        return sparse.csr_array(by_unknown.reshape(devices, -1)) @ unknowns + gain @ zeta / miss_unit

    room = (gain / -slope).T.ravel() / UNIT_M**2
    steps = np.diff(point.path, axis=0) / UNIT_M
    difference = sparse.eye_array(slots) - sparse.eye_array(slots, k=-1)
    moved_steps = cp.vstack([steps[:, 0] + difference @ east, steps[:, 1] + difference @ north])
    blocks = (s_by_unknown.transpose(1, 0, 2), np.arange(slots), np.arange(slots + 1))
    constraints = [
        delivered <= tangent_sum(point.zeta.clip(min=0)),
        delivered >= tangent_sum(point.zeta.clip(max=0)),
        sparse.bsr_array(blocks).tocsr() @ unknowns <= room,
        cp.SOC(square + 1, cp.vstack([2 * east, 2 * north, square - 1])),
        cp.SOC(np.full(slots, problem.flight.step_m / UNIT_M), moved_steps),
        unknowns[-3:-1] == 0,
    ]
    _solve(cp.Problem(cp.Minimize(cp.quad_form(miss, stats.correlation, assume_PSD=True)), constraints))

    path = point.path.copy()
    path[1:-1] += unknowns.value.reshape(slots, 3)[:-1, :2] * UNIT_M
    longest_m = np.linalg.norm(np.diff(path, axis=0), axis=1).max()
    if longest_m > problem.flight.step_m:  # By no more than the solver's tolerance.
        path = path[0] + (path - path[0]) * problem.flight.step_m / longest_m
    return path, delivered.value * miss_unit


def _solve(program: cp.Problem) -> None:
    """Solve the program. An inaccurate solution will do, as the caller repairs and scores it."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            program.solve(solver=cp.CLARABEL)
    except cp.SolverError as error:
        raise SolveError("Clarabel failed") from error
    if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolveError(f"Clarabel's status was {program.status!r}")


def _gains_that_deliver(delivered: Vector, ceiling: Matrix, zeta: Vector) -> Matrix:
    """Return a K between 0 and the ceiling whose Kζ is as near to `delivered` as can be."""
    least, most = ceiling @ zeta.clip(max=0), ceiling @ zeta.clip(min=0)
    share = np.divide(delivered - least, most - least, out=np.ones_like(most), where=most > least).clip(0, 1)
    return ceiling * np.where(zeta >= 0, share[:, None], 1 - share[:, None])


def _with_best_zeta(problem: Problem, path: Matrix, gains: Matrix) -> Relaxed:
    stats, noise_power_w = problem.stats, problem.radio.noise_power_w
    zeta = best_coefficients(gains, stats, noise_power_w)
    return Relaxed(path, zeta, expected_error(gains, zeta, stats, noise_power_w) / stats.power)
