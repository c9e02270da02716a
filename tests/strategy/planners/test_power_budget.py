"""`radio.mean-power-w`: every plan keeps to it, and those that choose their power use it well."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from tests.strategy.planners.support import (
    FULL_POWER,
    case,
    case_plan,
    free_space_gains,
    plan,
    score_db,
    villages,
)
from tests.strategy.planners.test_properties import PROBLEMS
from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.correlation import LowRank
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.core.errors import RunError
from uavfl.strategy.optimisation.coverage import CoverageObjective
from uavfl.strategy.optimisation.objective import to_track
from uavfl.strategy.optimisation.power_budget import power_objective
from uavfl.strategy.planners import ANALOGUE
from uavfl.strategy.planners.checks import checked_plan
from uavfl.strategy.problem import Plan

SHORT = FlightSettings(slot_seconds=10)


def limited(problem, share):
    budget_w = share * problem.radio.power_w
    return replace(problem, radio=problem.radio.model_copy(update={"mean_power_w": budget_w}))


def share_used(problem, flown):
    return (flown.amplitude**2).sum() / (len(problem.positions) * problem.flight.slots)


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("one device", 0.5),
        ("one slot", 0.1),
        ("a zero update", 1e-3),
        ("a dead link", 1e-9),
        ("a strong link, singular", 0.9),
        ("random 0", 1e-5),
    ],
)
def test_every_plan_keeps_to_the_budget(name, share):
    problem, errors_db = limited(PROBLEMS[name], share), {}
    for strategy in ANALOGUE:
        flown = plan(strategy, problem)
        assert share_used(problem, flown) <= share * (1 + 1e-9)
        if strategy in FULL_POWER:  # All alike, and no further than they must.
            covered = problem.coverage(flown.path)
            assert flown.amplitude == pytest.approx(covered * np.sqrt(share / max(covered.mean(), share)))
        errors_db[strategy] = score_db("uav-any" if flown.flies else strategy, problem, flown)
    assert max(errors_db["uav-joint"], errors_db["uav-direct"]) <= errors_db["uav-tour"] + 1e-6
    assert errors_db["static-repeat"] <= errors_db["static"] + 0.01
    assert errors_db["static"] <= errors_db["static-inversion"] + 0.01


def test_ones_own_planner_is_turned_down_or_refused():
    problem = limited(villages(0, flight=SHORT), 0.25)
    path, full = np.tile(problem.start, (13, 1)), np.ones((20, 12))
    assert checked_plan(lambda own: own.plan(path, full), problem).amplitude == pytest.approx(full / 2)
    assert (problem.plan(path, full / 4).amplitude == full / 4).all()
    with pytest.raises(RunError, match=r"0.32 W exceeds radio.mean-power-w \(0.08\)"):
        checked_plan(lambda _: Plan(path, full, np.ones(12)), problem)


def convex_optimum_db(problem, path, share):
    """Return the least error along a path, from a cone program in x = A·ζ and ζ²."""
    gains = free_space_gains(problem, path) / np.sqrt(1e-12 / 2)
    target = problem.stats.weights / np.sqrt(problem.stats.power)
    unit = np.abs(target / gains.sum(axis=1)).max()
    x, zeta_sq, spent = cp.Variable(gains.shape), cp.Variable(gains.shape[1]), cp.Variable(gains.shape[1])
    miss = target / unit - cp.sum(cp.multiply(gains, x), axis=1)
    limits = [cp.sum(spent) <= share * len(gains) * problem.flight.slots]
    for slot in range(gains.shape[1]):
        limits += [
            cp.quad_over_lin(x[:, slot], zeta_sq[slot]) <= spent[slot],
            x[:, slot] ** 2 <= zeta_sq[slot],
        ]
    root = np.linalg.cholesky(problem.stats.correlation).T
    program = cp.Problem(cp.Minimize(cp.sum_squares(root @ miss) + cp.sum(zeta_sq)), limits)
    return 10 * np.log10(program.solve(solver=cp.CLARABEL) * unit**2)


@pytest.mark.parametrize(("gain_db", "share"), [(-60, 0.01), (-60, 0.4), (-85, 0.1)])
@pytest.mark.parametrize("strategy", ["static", "static-repeat", "uav-tour"])
def test_amplitudes_are_the_optimum_of_the_convex_problem(strategy, share, gain_db):
    problem = limited(villages(1, devices=8, flight=SHORT, radio=RadioSettings(gain_db=gain_db)), share)
    flown = plan(strategy, problem)
    flown = power_objective(problem).plan(flown.path) if flown.flies else flown
    assert problem.nmse_db(flown) == pytest.approx(convex_optimum_db(problem, flown.path, share), abs=0.02)


def test_the_factors_of_the_correlation_give_the_plan_of_the_whole_matrix():
    problem = limited(villages(0, flight=SHORT), 0.05)
    factors = LowRank(np.full(20, 0.2), np.random.default_rng(0).normal(0.2, 0.4, (20, 3)))
    factored, whole = (
        plan("static-repeat", replace(problem, stats=UpdateStats(problem.stats.weights, rho)))
        for rho in (factors, factors.entries())
    )
    np.testing.assert_allclose(factored.amplitude, whole.amplitude, rtol=1e-5)


def test_the_gradient_under_the_papers_rule_counts_the_cost_of_coverage():
    problem = limited(villages(0, flight=SHORT), 0.01)
    objective, track = CoverageObjective(problem), to_track(plan("uav-tour", problem).path, problem.start)
    nudge = np.random.default_rng(0).normal(0, 0.2, (13, 2)) @ [1, 1j]
    terms = objective.descent_terms(np.array([track, track + nudge, track - nudge]), blur=0.3)
    change = np.log(terms.errors[1] / terms.errors[2]) / 2
    assert change == pytest.approx(np.vdot(terms.gradient[0], nudge[1:]).real, rel=0.02)


def test_at_the_papers_energy_the_joint_plan_is_far_ahead_of_it():
    paper = case_plan("uav-sca", "village-skew")
    problem = case("village-skew")
    problem = limited(problem, share_used(problem, paper))
    assert score_db("uav-joint", problem, plan("uav-joint", problem)) < problem.nmse_db(paper) - 3.5
