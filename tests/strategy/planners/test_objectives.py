"""The errors that the searches descend on, against finite differences and a second solver."""

import cvxpy as cp
import numpy as np
import pytest

from tests.strategy.planners.support import free_space_gains, plan, score_db, villages
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.strategy.optimisation.coverage import CoverageObjective
from uavfl.strategy.optimisation.objective import to_track
from uavfl.strategy.optimisation.power_control import PowerControlObjective

RADIOS = [
    RadioSettings(),
    RadioSettings(gain_db=-90),
    RadioSettings(terrain="suburban", fading="rayleigh"),
    RadioSettings(terrain="urban", fading="rician", phase_error_deg=20),
    RadioSettings(terrain="dense-urban"),
    RadioSettings(terrain="high-rise"),
]
FEW_SLOTS = FlightSettings(slot_seconds=8)


def wobbly_path(problem, rng):
    path = plan("uav-tour", problem).path
    return path + rng.normal(0, 40, path.shape)


@pytest.mark.parametrize("kind", [CoverageObjective, PowerControlObjective])
@pytest.mark.parametrize("devices", [8, 30])  # Fewer than the slots, and more.
@pytest.mark.parametrize("radio", RADIOS)
def test_gradients_match_finite_differences(kind, devices, radio):
    problem, rng = villages(devices, devices, flight=FEW_SLOTS, radio=radio), np.random.default_rng(0)
    objective, track = kind(problem), to_track(wobbly_path(problem, rng), problem.start)
    nudges = 0.03 * rng.normal(size=(5, 2 * len(track))).view(complex)
    ahead, behind = (objective.descent_terms(track + sign * nudges, 0.1).errors for sign in (1, -1))
    gradient = objective.descent_terms(track[None], 0.1).gradient[0]
    changes = np.log(ahead / behind) / 2
    assert (nudges[:, 1:] @ gradient.conj()).real == pytest.approx(changes, abs=1e-3 * np.abs(changes).max())


@pytest.mark.parametrize("kind", [CoverageObjective, PowerControlObjective])
@pytest.mark.parametrize("devices", [8, 30])
def test_the_error_descended_on_is_that_of_the_plan(kind, devices):
    problem = villages(0, devices, flight=FEW_SLOTS)
    objective, path = kind(problem), wobbly_path(problem, np.random.default_rng(0))
    tracks, error = to_track(path, problem.start)[None], 10 ** (problem.nmse_db(objective.plan(path)) / 10)
    assert objective.errors(tracks) == pytest.approx(error)
    assert objective.descent_terms(tracks, 1e-7).errors == pytest.approx(error)


@pytest.mark.parametrize("gain_db", [-60, -80, -100])
@pytest.mark.parametrize("rank", [2, 10, 40])
def test_cvxpy_confirms_the_power_control(gain_db, rank):
    problem = villages(rank, rank=rank, flight=FEW_SLOTS, radio=RadioSettings(gain_db=gain_db))
    path = plan("uav-tour", problem).path
    gains = free_space_gains(problem, path) / np.sqrt(0.5e-12)
    # Each device's share of each slot, A K ζ, is free within the power limit. A negative ζ adds nothing.
    shares, zeta = cp.Variable(gains.shape), cp.Variable(gains.shape[1], nonneg=True)
    miss = problem.stats.weights / np.sqrt(problem.stats.power) - shares @ np.ones(zeta.size)
    error = cp.quad_form(miss, problem.stats.correlation, assume_PSD=True) + cp.sum_squares(zeta)
    least = cp.Problem(cp.Minimize(error), [cp.abs(shares) <= gains @ cp.diag(zeta)]).solve(cp.CLARABEL)
    flown = PowerControlObjective(problem).plan(path)
    assert score_db("uav-joint", problem, flown) == pytest.approx(10 * np.log10(least), abs=0.01)
