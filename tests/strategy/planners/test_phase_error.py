"""Plans are made for the error that phase errors are expected to leave."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from tests.strategy.planners.support import REFERENCE, case, free_space_gains, plan, villages
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.strategy.optimisation.coverage import CoverageObjective
from uavfl.strategy.optimisation.objective import to_track
from uavfl.strategy.optimisation.power_budget import power_objective

SHORT = FlightSettings(slot_seconds=10)


def small(degrees=20, share=1, gain_db=-60):
    radio = RadioSettings(phase_error_deg=degrees, mean_power_w=0.32 * share, gain_db=gain_db)
    return villages(1, devices=8, flight=SHORT, radio=radio)


def drawn_db(problem, flown, draws):
    """Return a plan's mean error over drawn phase errors."""
    shares = flown.amplitude * free_space_gains(problem, flown.path) * flown.zeta
    errors = np.random.default_rng(0).normal(0, problem.radio.phase_error_deg, (draws, *shares.shape))
    miss = problem.stats.weights - (shares * np.exp(1j * np.radians(errors))).sum(axis=2)
    bias = np.vecdot(miss, miss @ problem.stats.correlation).real.mean()
    return 10 * np.log10((bias + 1e-12 / 2 * flown.zeta @ flown.zeta) / problem.stats.power)


def convex_optimum_db(problem, path, share):
    """Return the least expected error along a path, from a cone program in x = A·ζ and ζ²."""
    kept = np.exp(-(np.radians(problem.radio.phase_error_deg) ** 2))
    gains = free_space_gains(problem, path) / np.sqrt(1e-12 / 2)
    target = problem.stats.weights / np.sqrt(problem.stats.power)
    unit = np.abs(target / gains.sum(axis=1)).max()
    x, zeta_sq, spent = cp.Variable(gains.shape), cp.Variable(gains.shape[1]), cp.Variable(gains.shape[1])
    limits = [cp.sum(spent) <= share * len(gains) * problem.flight.slots]
    for slot, column in enumerate(x.T):
        limits += [cp.quad_over_lin(column, zeta_sq[slot]) <= spent[slot], column**2 <= zeta_sq[slot]]
    shares, root = cp.multiply(gains, x), np.linalg.cholesky(problem.stats.correlation).T
    miss = target / unit - np.sqrt(kept) * cp.sum(shares, axis=1)
    error = cp.sum_squares(root @ miss) + (1 - kept) * cp.sum_squares(shares) + cp.sum(zeta_sq)
    return 10 * np.log10(cp.Problem(cp.Minimize(error), limits).solve(solver=cp.CLARABEL) * unit**2)


@pytest.mark.parametrize("strategy", ["static", "static-repeat", "static-inversion", "uav-tour", "uav-joint"])
def test_the_planned_error_is_the_mean_over_drawn_phase_errors(strategy):
    problem = small()
    flown = plan(strategy, problem)
    assert problem.nmse_db(flown) == pytest.approx(drawn_db(problem, flown, 10_000), abs=0.1)


@pytest.mark.parametrize(("degrees", "share", "gain_db"), [(1, 1, -60), (20, 1, -40), (20, 0.01, -60)])
@pytest.mark.parametrize("strategy", ["static", "uav-tour"])
def test_amplitudes_are_the_optimum_of_the_convex_problem(strategy, degrees, share, gain_db):
    problem = small(degrees, share, gain_db)
    path = plan(strategy, problem).path
    best_db = convex_optimum_db(problem, path, share)
    assert problem.nmse_db(power_objective(problem).plan(path)) == pytest.approx(best_db, abs=0.02)


@pytest.mark.parametrize("share", [1, 0.01])
@pytest.mark.parametrize("kind", [CoverageObjective, power_objective])
def test_searches_descend_on_the_expected_error(kind, share):
    problem = small(share=share)
    path = plan("uav-tour", problem).path
    track = to_track(path, problem.start)
    planned_db = problem.nmse_db(kind(problem).plan(path))
    assert 10 * np.log10(kind(problem).errors(track[None])[0]) == pytest.approx(planned_db, abs=0.02)
    nudge = np.random.default_rng(0).normal(0, 0.2, (13, 2)) @ [1, 1j]
    terms = kind(problem).descent_terms(np.array([track, track + nudge, track - nudge]), blur=0.3)
    change = np.log(terms.errors[1] / terms.errors[2]) / 2
    assert change == pytest.approx(np.vdot(terms.gradient[0], nudge[1:]).real, rel=0.02)


@pytest.mark.parametrize("name", REFERENCE)
def test_at_20_degrees_the_joint_plan_expects_less_error_than_a_mast(name):
    problem = replace(case(name), radio=RadioSettings(phase_error_deg=20))
    joint, mast = (plan(strategy, problem) for strategy in ("uav-joint", "static-repeat"))
    assert problem.nmse_db(joint) < problem.nmse_db(mast)
