"""Algorithm 1 against the paper's formulas, and how it stops."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from tests.strategy.planners.support import ground_m, plan, score_db, villages
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.strategy.optimisation.convex_step import ConvexStep
from uavfl.strategy.planners import sca
from uavfl.strategy.settings import PlannerSettings

SMALL = villages(
    0, 8, flight=FlightSettings(slot_seconds=8), planner=PlannerSettings(max_iterations=4, warm_iterations=2)
)


def test_the_relaxed_gain_is_the_papers():
    s = np.array([0, 100.0, 158, 300, 2000]) ** 2
    expected = 158**2 * np.sqrt(1e-6 * 0.32) / ((158**2 + s) * np.sqrt(50**2 + s))
    assert sca.relaxed_gain(SMALL, s)[0] == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("terrain", ["free-space", "urban"])
def test_its_slope_matches_finite_differences(terrain):
    problem, s = replace(SMALL, radio=RadioSettings(terrain=terrain)), np.array([20.0, 158, 300, 2000]) ** 2
    difference = (sca.relaxed_gain(problem, s + 0.1)[0] - sca.relaxed_gain(problem, s - 0.1)[0]) / 0.2
    assert sca.relaxed_gain(problem, s)[1] == pytest.approx(difference, rel=1e-5, abs=0)


@pytest.mark.parametrize("seed", range(3))
def test_eliminating_k_leaves_the_optimum_of_the_papers_convex_problem(seed):
    problem = villages(seed, 8, flight=SMALL.flight)
    stats, path = problem.stats, plan("uav-tour", problem).path
    s = ground_m(problem, path) ** 2
    gain, slope = sca.relaxed_gain(problem, s)
    zeta = np.random.default_rng(seed).normal(0.4, 1, 15) * 1e3  # Too weak to deliver, and of both signs.

    gains, path_km = cp.Variable(gain.shape, nonneg=True), cp.Variable(path.shape)
    rules = [
        path_km[[0, -1], :] == np.tile(problem.start / 1e3, (2, 1)),
        cp.norm(cp.diff(path_km), axis=1) <= problem.flight.step_m / 1e3,
    ]
    for device, position in enumerate(problem.positions):
        moved_s = 1e6 * cp.sum(cp.square(path_km[1:] - np.tile(position / 1e3, (15, 1))), axis=1)
        rules.append(gains[device] <= 1e6 * (gain[device] + cp.multiply(slope[device], moved_s - s[device])))
    error = cp.quad_form(stats.weights - gains @ zeta / 1e6, stats.correlation, assume_PSD=True)
    least = cp.Problem(cp.Minimize(error), rules).solve(cp.CLARABEL, canon_backend="SCIPY")

    step = ConvexStep(problem, path, zeta, 1.0, gain, slope)
    miss = stats.weights - step.read(sca.solve_step(step))[1]
    assert least > 1e-4
    assert miss @ stats.correlation @ miss == pytest.approx(least, rel=1e-3)


def test_later_rounds_go_on_from_the_last_path_for_fewer_iterations():
    cold = plan("uav-sca", SMALL)
    warm = plan("uav-sca", replace(SMALL, last_path=cold.path))
    assert (cold.notes["iterations"], warm.notes["iterations"]) == (4, 2)
    assert cold.notes["stopped"] == "iteration limit"
    assert warm.notes["relaxed_objective"][0] < cold.notes["relaxed_objective"][0]


def test_it_stops_at_the_first_fall_below_the_tolerance():
    notes = plan("uav-sca", replace(SMALL, planner=PlannerSettings(tolerance=0.01))).notes
    history = np.array(notes["relaxed_objective"])
    falls = 1 - history[1:] / history[:-1]
    assert notes["stopped"] == "converged"
    assert falls[-1] <= 0.01 < falls[:-1].min()


@pytest.mark.parametrize("terrain", ["suburban", "urban", "dense-urban", "high-rise"])
def test_the_objective_falls_under_blocking_too(terrain):
    flown = plan("uav-sca", replace(SMALL, radio=RadioSettings(terrain=terrain)))
    history = flown.notes["relaxed_objective"]
    assert flown.warning is None
    assert (np.diff(history) <= 0).all()
    assert history[-1] < history[0]


def test_it_has_stalled_when_no_step_is_accepted():
    # The tour hovers straight above the only device, on the cusp of its gain.
    problem = villages(0, 1, flight=FlightSettings(slot_seconds=10), radio=RadioSettings(terrain="high-rise"))
    flown = plan("uav-sca", problem)
    assert np.array_equal(flown.path, plan("uav-tour", problem).path)
    assert (flown.notes["stopped"], flown.notes["iterations"]) == ("stalled", 1)


@pytest.mark.parametrize("raises", [True, False])
def test_a_failed_solve_keeps_the_last_feasible_plan_and_says_so(monkeypatch, raises):
    after_one = plan("uav-sca", replace(SMALL, planner=PlannerSettings(max_iterations=1)))
    solvers = [cp.Problem.solve]

    def solve_only_once(program, **options):
        if solvers:
            solvers.pop()(program, **options)
        elif raises:
            raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", solve_only_once)
    flown = plan("uav-sca", SMALL)
    assert np.array_equal(flown.path, after_one.path)
    assert flown.notes["stopped"] == "solver failed"
    assert "iteration 2" in flown.warning
    assert score_db("uav-sca", SMALL, flown) < 0
