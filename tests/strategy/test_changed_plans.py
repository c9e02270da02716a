"""What becomes of a plan that a scheme or a planner of a user's has changed, and the stream's own books."""

from dataclasses import replace

import numpy as np
import pytest

import uavfl
from tests.runs import numbers, train
from tests.strategy.rounds import uplink_of
from tests.strategy.test_arrays import ENTRIES, SIGNALS, SPREAD
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.core.errors import RunError
from uavfl.strategy.schemes.stream import KEPT
from uavfl.strategy.settings import PlannerSettings

SHORT = {"flight.slot-seconds": 20, "train.model": "mlp", "rounds": 2}
TIMED = {"emulated-seconds": 40, "flight.slot-seconds": 20, "train.model": "mlp", "radio.mean-power-w": 1e-4}


class Halves(uavfl.Scheme):
    def plan(self, problem):
        plan = super().plan(problem)
        return replace(plan, amplitude=plan.amplitude / 2)


class Meddles(uavfl.Scheme):
    def decode(self, received, server):
        received.plan.path[:] = 0
        return received.mean


def test_halved_amplitudes_get_their_own_zeta_on_any_link(tmp_path):
    halved = SHORT | {"strategy": "static", "scheme.name": Halves}
    steady, random = (train(tmp_path / str(k), halved | {"radio.phase-error-deg": k})[0] for k in (0, 1e-6))
    assert steady.rows()[0]["predicted_nmse_db"] == pytest.approx(
        random.rows()[0]["predicted_nmse_db"], abs=0.1
    )


def test_amplitudes_that_adapt_would_overrule_are_refused(tmp_path):
    with pytest.raises(RunError, match=r"Halves\.plan changed the amplitudes"):
        train(tmp_path / "run", SHORT | {"strategy": "static-cotaf", "scheme.name": Halves})


def test_decoding_cannot_change_the_bill(tmp_path):
    flown = SHORT | {"strategy": "uav-tour"}
    assert numbers(train(tmp_path / "a", flown | {"scheme.name": Meddles})[0]) == numbers(
        train(tmp_path / "b", flown)[0]
    )


def mast(problem, amplitude=1.0, place=None):
    path = np.tile(problem.centre if place is None else place, (2, 1))
    return uavfl.Plan(path, np.full((6, 1), amplitude), np.ones(1), flies=False)


def test_adapt_draws_seeded_numbers_and_is_named_when_it_fails(tmp_path):
    def adapting(adapt):
        return SHORT | {"strategy": lambda problem: replace(mast(problem), adapt=adapt)}

    drawing = adapting(lambda gains: (np.random.rand(*gains.shape), np.ones(1)))  # noqa: NPY002
    assert numbers(train(tmp_path / "a", drawing)[0]) == numbers(train(tmp_path / "b", drawing)[0])
    with pytest.raises(RunError, match="`adapt` failed on the server"):
        train(tmp_path / "c", adapting(lambda _: 1 / 0))


def test_one_slot_that_spends_a_whole_rounds_budget_is_turned_down_at_equal_time(tmp_path):
    folder, warnings = train(
        tmp_path / "run",
        TIMED | {"strategy": lambda problem: mast(problem, np.sqrt(problem.amplitude_budget / 6))},
    )
    np.testing.assert_allclose(folder.plan(1).amplitude ** 2 * 0.32, 1e-4)
    np.testing.assert_allclose(folder.plan(1).zeta, np.sqrt(6))
    assert any("turned down" in warning for warning in warnings)


def test_a_mast_that_moves_for_nothing_is_pointed_out(tmp_path):
    _, warnings = train(
        tmp_path / "run", SHORT | {"strategy": lambda own: mast(own, place=own.rng.random(2))}
    )
    assert any("paid nothing to move" in warning for warning in warnings)


def test_a_budget_per_round_at_equal_time_is_pointed_out(tmp_path, capsys):
    settings = TIMED | {"strategy": "static", "radio.mean-power-per": "round", "engine": "inline"}
    uavfl.run(None, settings, out=tmp_path / "run", progress=False, report=False)
    assert "radio.mean-power-per is round" in capsys.readouterr().err


def test_without_sketches_a_stream_repeats_the_flights_mean_and_scores_what_it_applies():
    """With unchanging updates and no noise, each stretch hears what it heard a flight ago."""
    flight, planning = (
        FlightSettings(slot_seconds=10, updates=4),
        PlannerSettings(sketch_size=0, correlation="identity"),
    )
    uplink, updates = uplink_of("uav-stream", SPREAD, flight, RadioSettings(noise_dbm=-150), planning), []
    for number in range(1, 9):
        assert uplink.begin(number, ENTRIES) == {}
        update, record = uplink.round(SIGNALS)
        miss_db = 10 * np.log10(np.mean((update - SIGNALS.exact_sum) ** 2) / np.mean(SIGNALS.exact_sum**2))
        assert record.metrics["nmse_db"] == pytest.approx(miss_db, abs=0.01)
        updates.append(update)
    np.testing.assert_allclose(updates[4:], [SIGNALS.exact_sum] * 4, atol=0.01)


def test_the_sums_that_an_earlier_releases_stream_kept_are_restored():
    flight, planning = FlightSettings(slot_seconds=10, updates=4), PlannerSettings(correlation="sketch")
    uplink, heard = uplink_of("uav-stream", SPREAD, flight, RadioSettings(), planning), np.ones((4, 9))
    uplink.state = {"heard": heard}
    assert uplink.state["server_memory"][KEPT] is heard
