"""The ledger of side traffic, what a report owns up to, and the power budget at equal time."""

import numpy as np
import pytest

import uavfl
from tests.runs import train
from uavfl.reporting.assumptions import given_for_nothing, heavy_side_traffic
from uavfl.reporting.records import Record

SHORT = {"flight.slot-seconds": 20, "train.model": "mlp", "rounds": 1}


@pytest.mark.parametrize(
    ("settings", "numbers"),
    [
        ({"strategy": "uav-tour"}, 3),
        ({"strategy": "uav-tour", "planner.correlation": "sketch"}, 259),
        ({"strategy": "uav-tour", "planner.correlation": "sketch", "planner.sketch-size": 0}, 3),
        ({"strategy": "uav-stream", "planner.sketch-size": 0}, 3),
        ({"strategy": "static-digital", "planner.correlation": "sketch"}, 3),
        ({"train.model": "tests.toys:with_buffers"}, 3 + 64 + 64 + 1),
    ],
    ids=str,
)
def test_side_bits_take_each_devices_best_slot_at_capacity(tmp_path, settings, numbers):
    folder, _ = train(tmp_path / "run", SHORT | settings)
    nearest_sq = ((folder.site.positions[:, None] - folder.plan(1).path[1:]) ** 2).sum(axis=2).min(axis=1)
    capacity = np.log2(1 + 0.64 * 1e-6 / (50**2 + nearest_sq) / 1e-12)
    assert folder.rows()[0]["side_bits"] == 6 * 32 * numbers
    assert folder.rows()[0]["side_link_uses"] == pytest.approx(np.sum(32 * numbers / capacity))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, {"correlation", "channel knowledge", "side bits"}),
        ({"planner.correlation": "sketch"}, {"channel knowledge", "side bits", "sketches"}),
        (
            {"strategy": "static-digital", "radio.fading": "rician"},
            {"channel knowledge", "side bits", "fades"},
        ),
        ({"strategy": "error-free"}, {"ideal link"}),
    ],
    ids=["plain", "sketch", "digital", "error-free"],
)
def test_a_report_lists_what_was_given_for_nothing(tmp_path, settings, words):
    text = " ".join(given_for_nothing(Record.read(train(tmp_path / "run", SHORT | settings)[0])))
    every = ("correlation", "channel knowledge", "side bits", "sketches", "fades", "ideal link")
    assert {word for word in every if word in text} == words


def test_a_report_says_where_side_traffic_outweighs_the_payload(tmp_path, no_figures):
    strong, weak = (train(tmp_path / str(db), SHORT | {"radio.noise-dbm": db})[0] for db in (-90, -60))
    assert heavy_side_traffic(Record.read(strong)) == []
    times = weak.rows()[0]["side_link_uses"] / (6 * 627)
    page = uavfl.report(weak.path).read_text()
    assert f"{times:,.1f} times as many for static-repeat" in page
    assert "Exact channel knowledge" in page


def two_slots(problem):
    return problem.plan(np.tile(problem.centre, (3, 1)), np.ones((6, 2)), flies=False)


@pytest.mark.parametrize(
    "settings",
    [
        *({"strategy": name} for name in ("static", "static-repeat", "static-inversion", "static-cotaf")),
        {"strategy": "static-inversion", "radio.fading": "rician"},
        {"strategy": "static-digital"},
        {"strategy": "uav-joint", "flight.updates": 3},
        pytest.param({"strategy": two_slots}, id="own"),
    ],
    ids=str,
)
def test_at_equal_time_a_power_budget_gives_every_strategy_the_same_energy(tmp_path, settings):
    timed = {"emulated-seconds": 140, "flight.pause-seconds": 10, "flight.slot-seconds": 20}
    rows = train(tmp_path / "run", timed | {"radio.mean-power-w": 1e-4, "train.model": "mlp"} | settings)[
        0
    ].rows()
    # Six devices, whose 1,254 entries take 1.254 ms of each slot of 20 s.
    watts = sum(row["device_energy_j"] for row in rows) / rows[-1]["emulated_seconds"]
    assert watts == pytest.approx(6 * 1e-4 * 1.254e-3 / 20, rel=1e-3)


def test_at_equal_rounds_one_slot_may_spend_the_whole_rounds_budget(tmp_path):
    folder, _ = train(tmp_path / "run", SHORT | {"strategy": "static", "radio.mean-power-w": 1e-4})
    assert folder.rows()[0]["device_energy_j"] == pytest.approx(6 * 6 * 1e-4 * 1.254e-3, rel=1e-3)
