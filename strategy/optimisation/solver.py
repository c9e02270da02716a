"""Solving a convex step with CVXPY and Clarabel."""

import warnings

import cvxpy as cp

from uavfl.core.arrays import Vector
from uavfl.strategy.optimisation.convex_step import ConvexStep


class SolveError(Exception):
    """The convex step has no usable solution."""


def solve_step(step: ConvexStep) -> Vector:
    """Return the unknowns. An inaccurate solution will do, as the caller repairs and scores it.

    Everything is handed over in whole matrices, since CVXPY's time goes by the number of expressions.
    """
    unknowns = cp.Variable(step.size)
    rows, bounds = step.inequalities()
    by_unknown, constants = step.cones()
    cones = cp.reshape(by_unknown @ unknowns + constants.ravel(), constants.shape, order="C")
    program = cp.Problem(
        cp.Minimize(cp.quad_form(unknowns, step.quadratic(), assume_PSD=True)),
        [rows @ unknowns <= bounds, cp.SOC(cones[0], cones[1:]), unknowns[step.last_move] == 0],
    )
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            try:
                program.solve(solver=cp.CLARABEL, iterative_refinement_enable=False, max_threads=1)
            except cp.SolverError:  # Refinement makes a solve half as long again, and is seldom needed.
                program.solve(solver=cp.CLARABEL, iterative_refinement_enable=True, max_threads=1)
    except cp.SolverError as error:
        raise SolveError("Clarabel failed") from error
    if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolveError(f"Clarabel's status was {program.status!r}")
    return unknowns.value
