"""Missions written for PX4 and ArduCopter."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymavlink.dialects.v20 import common as mavlink

import uavfl
from tests.formats.test_missions import ZURICH, export_plan, loaded, metres, path_of, plan_of, site_at
from uavfl.api.missions import mission_of
from uavfl.channel.settings import FlightSettings
from uavfl.formats.missions.demands import demands
from uavfl.formats.replay.flying import fly_file

EXAMPLE = Path(__file__).parents[2] / "examples/field.toml"
AUTOPILOTS = ["px4", "ardupilot"]
TRIANGLE = path_of([(6, 0)] * 40 + [(0.1, 0)] * 20 + [(0, 6)] * 40 + [(-4.84, -4.8)] * 50)


def flight_of(path, autopilot, **rest):
    return FlightSettings(**{"seconds": len(path) - 1, "max_speed_mps": 12, "autopilot": autopilot} | rest)


def exported(file, path, autopilot, **rest):
    export_plan(file, plan_of(path), site_at(ZURICH), flight_of(path, autopilot, **rest))
    return file


def waypoints(items):
    return [item for item in items if (item.command, item.z) == (mavlink.MAV_CMD_NAV_WAYPOINT, 50)]


@pytest.mark.parametrize(
    ("autopilot", "firmware", "first", "yaw"),
    [
        ("px4", mavlink.MAV_AUTOPILOT_PX4, mavlink.MAV_CMD_NAV_TAKEOFF, np.nan),
        ("ardupilot", mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, mavlink.MAV_CMD_NAV_WAYPOINT, 0),
    ],
)
def test_each_autopilot_gets_its_home_yaw_and_firmware_and_a_crawl_is_a_hold(
    tmp_path, autopilot, firmware, first, yaw
):
    items = loaded(exported(tmp_path / "a.waypoints", TRIANGLE, autopilot))
    assert items[0].command == first
    np.testing.assert_array_equal([item.param4 for item in items if item.z == 50], yaw)
    hover = max(waypoints(items), key=lambda item: item.param1)
    assert hover.param1 == pytest.approx(20, abs=2)
    assert metres(hover.x, hover.y, ZURICH) == pytest.approx((241, 0), abs=1)
    mission = json.loads(exported(tmp_path / "a.plan", TRIANGLE, autopilot).read_text())["mission"]
    assert mission["firmwareType"] == firmware
    for item, same in zip(mission["items"], items[autopilot == "ardupilot" :], strict=True):
        listed = [same.param1, same.param2, same.param3, same.param4, same.x, same.y, same.z]
        np.testing.assert_allclose(np.array(item["params"], float), listed)


STEPS = st.tuples(*[st.floats(-8, 8) | st.floats(-0.3, 0.3)] * 2)


@settings(max_examples=15)
@given(st.lists(st.tuples(STEPS, st.integers(1, 150)), min_size=1, max_size=4), st.sampled_from(AUTOPILOTS))
def test_any_mission_has_legs_speeds_and_holds_that_the_autopilot_honours(tmp_path_factory, runs, autopilot):
    steps = [step for step, slots in runs for _ in range(slots)]
    path = path_of([*steps, *np.negative(steps)])
    file = exported(tmp_path_factory.mktemp("any") / "a.waypoints", path, autopilot)
    items = loaded(file)
    places = np.array([metres(item.x, item.y, ZURICH) for item in waypoints(items)])
    radii_m = np.array([item.param2 or 2 for item in waypoints(items)])
    legs_m = np.linalg.norm(np.diff(places, axis=0), axis=1)
    assert np.abs(places[[0, -1]]).max() < 0.02
    assert ((legs_m > np.maximum(radii_m[1:], radii_m[:-1])) & (legs_m < 900)).all()
    assert all(item.param1.is_integer() for item in waypoints(items))
    assert all(0.2 <= item.param2 <= 12 for item in items if item.command == mavlink.MAV_CMD_DO_CHANGE_SPEED)
    assert fly_file(file, autopilot, ZURICH).times_s[-1] == pytest.approx(len(path) - 1, rel=0.03, abs=1.5)


@pytest.mark.parametrize(("autopilot", "most_mps"), [("px4", 12), ("ardupilot", 20)])
def test_a_mission_outruns_the_autopilots_default_only_if_its_plan_does(tmp_path, autopilot, most_mps):
    def fastest_mps(step_m):
        path = path_of([(step_m, 0)] * 30 + [(-step_m, 0)] * 30)
        items = loaded(exported(tmp_path / "a.waypoints", path, autopilot, max_speed_mps=50))
        return max(item.param2 for item in items if item.command == mavlink.MAV_CMD_DO_CHANGE_SPEED)

    assert fastest_mps(most_mps - 0.1) <= most_mps < fastest_mps(most_mps + 1)


@pytest.mark.parametrize("autopilot", ["generic", *AUTOPILOTS])
def test_every_pause_is_a_hold_at_its_place_and_time(tmp_path, autopilot):
    path = path_of([(5, 0)] * 80 + [(-5, 0)] * 80)
    file = exported(tmp_path / "a.waypoints", path, autopilot, updates=4, pause_seconds=10)
    holds = [item for item in waypoints(loaded(file)) if item.param1 >= 10]
    assert [metres(item.x, item.y, ZURICH)[0] for item in holds] == pytest.approx([0, 200, 400, 200], abs=0.1)
    trace = fly_file(file, autopilot, ZURICH)
    assert trace.at([5, 55, 105, 155, 200])[:, 0] == pytest.approx([0, 200, 400, 200, 0], abs=2.1)
    assert trace.times_s[-1] == pytest.approx(200, rel=0.01)
    table = exported(tmp_path / "a.csv", path, autopilot, updates=4, pause_seconds=10)
    assert np.loadtxt(table, delimiter=",", skiprows=1, usecols=1)[[0, 1, 40, 41]].tolist() == [0, 11, 50, 61]


@pytest.mark.parametrize(
    ("autopilot", "step_m", "items", "names"),
    [
        ("px4", 1, 500, []),
        ("px4", 1, 501, ["CONFIG_NUM_MISSION_ITMES_SUPPORTED"]),
        ("px4", 13, 9, ["MPC_XY_VEL_MAX", "MPC_ACC_HOR"]),
        ("ardupilot", 13, 650, ["WPNAV_ACCEL", "BRD_SD_MISSION"]),
        ("ardupilot", 21, 9, ["WPNAV_SPEED (WP_SPD", "WPNAV_ACCEL (WP_ACC"]),
        ("generic", 50, 501, ["flight.autopilot"]),
    ],
)
def test_what_exceeds_a_default_is_named(autopilot, step_m, items, names):
    path = path_of([(step_m, 0), (-step_m, 0)])
    mission = mission_of(plan_of(path), site_at(ZURICH), flight_of(path, autopilot, max_speed_mps=50))
    for warning, name in zip(demands(mission, items), names, strict=True):
        assert name in warning


@pytest.mark.parametrize("autopilot", AUTOPILOTS)
def test_the_example_is_flown_as_it_was_planned(tmp_path, capsys, autopilot):
    plan = uavfl.plan(EXAMPLE, {"flight.autopilot": autopilot}, export=tmp_path / "a.plan")
    assert plan.replay.items < 100
    assert plan.replay.flight_seconds == pytest.approx(480, rel=0.03)
    assert plan.replay.uav_energy_j <= 72_000
    assert plan.replay.flown_nmse_db == pytest.approx(plan.flown_nmse_db, abs=1)
    assert plan.replay.planned_zeta_nmse_db > plan.replay.nmse_db
    assert not re.search("replay|mission|The plan", capsys.readouterr().err)


@pytest.mark.parametrize("strategy", ["uav-tour", "uav-digital"])
def test_an_exact_replay_of_several_updates_has_the_plans_figures(tmp_path, strategy):
    updates = {
        "flight.updates": 3,
        "flight.pause-seconds": 2.5,
        "flight.seconds": 240,
        "flight.slot-seconds": 8,
    }
    more = {"strategy": strategy, "flight.autopilot": "generic", "radio.terrain": "free-space"}
    plan = uavfl.plan(EXAMPLE, updates | more | {"radio.fading": "none"}, export=tmp_path / "a.waypoints")
    assert plan.flight_seconds == 247.5
    assert np.abs(plan.replay.path - plan.path).max() < 1
    for figure in ("flight_seconds", "uav_energy_j", "nmse_db", "flown_nmse_db"):
        assert getattr(plan.replay, figure) == pytest.approx(getattr(plan, figure), rel=0.005)


def test_slots_that_begin_after_a_mission_has_ended_are_not_heard(tmp_path, capsys):
    # The battery holds the plan's circling, but not a hover of the same length, so the mission ends early.
    def hears_last(problem):
        path = problem.start + 1.5 * np.outer(np.arange(401) % 2, [1, 0])
        return problem.plan(path, np.outer(np.ones(len(problem.positions)), np.arange(400) >= 396))

    flight = {"seconds": 60, "slot-seconds": 0.15, "energy-budget-j": 8000, "autopilot": "ardupilot"}
    site = {"devices.file": str(EXAMPLE.with_name("site.csv")), "strategy": hears_last}
    plan = uavfl.plan(None, site | {"flight": flight}, export=tmp_path / "a.plan")
    assert plan.replay.flight_seconds < 50
    assert plan.nmse_db < -3
    assert (plan.replay.flown_nmse_db, plan.replay.planned_zeta_nmse_db) == pytest.approx((0, 0))
    assert "dB above the plan's" in " ".join(capsys.readouterr().err.split())


def test_a_plan_that_px4_cannot_follow_is_replayed_late_and_says_so(tmp_path, capsys):
    site = {"devices.file": str(EXAMPLE.with_name("site.csv")), "strategy": "uav-tour"}
    plan = uavfl.plan(None, site | {"flight.autopilot": "px4"}, export=tmp_path / "a.plan")
    assert plan.replay.flight_seconds > 1.5 * plan.flight_seconds
    warnings = " ".join(capsys.readouterr().err.split())
    assert all(words in warnings for words in ("MPC_XY_VEL_MAX", "not the plan's 120", "dB above the plan's"))


@pytest.mark.parametrize("name", ["a.plan", "a.waypoints"])
def test_a_generic_mission_is_timed_in_the_real_autopilots_too(tmp_path, capsys, name):
    site = {"devices.file": str(EXAMPLE.with_name("site.csv")), "strategy": "uav-tour"}
    plan = uavfl.plan(None, site, export=tmp_path / name)
    warnings = " ".join(capsys.readouterr().err.split())
    seconds = dict(re.findall(r"(PX4|ArduCopter) would take (\d+) s", warnings))
    length_m = np.linalg.norm(np.diff(plan.path, axis=0), axis=1).sum()
    assert int(seconds["PX4"]) > length_m / 12 > 120  # Its top speed is 12 m/s.
    assert int(seconds["ArduCopter"]) > 120
    assert "Set flight.autopilot" in warnings


def test_a_generic_mission_that_would_drain_a_real_battery_says_so(tmp_path, capsys):
    uavfl.plan("field", {"devices.file": str(EXAMPLE.with_name("site.csv"))}, export=tmp_path / "a.plan")
    warnings = " ".join(capsys.readouterr().err.split())
    assert re.search(r"would take \d+ s and [\d,]+ J, which breaks flight.energy-budget-j", warnings)
