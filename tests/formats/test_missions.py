import csv
import json
import resource
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink import mavwp
from pymavlink.dialects.v20 import common as mavlink
from pyproj import Geod

from uavfl.api.missions import mission_of
from uavfl.channel.placement import load_site
from uavfl.channel.settings import DeviceSettings, FlightSettings
from uavfl.channel.site import Site
from uavfl.core.errors import InputError
from uavfl.formats.missions.waypoints import route
from uavfl.formats.missions.writing import check_export, write_mission
from uavfl.strategy.problem import Plan

FLIGHT = FlightSettings(max_speed_mps=20, altitude_m=60)
ZURICH, ON_THE_180TH = (47.37, 8.54), (-16.8, 179.9995)


def path_of(steps):
    return np.cumsum([(0, 0), *steps], axis=0, dtype=float)


THERE_AND_BACK = path_of([(0, 0)] * 2 + [(20, 0)] * 10 + [(0, 0)] * 5 + [(-10, 0)] * 20)
TURNS = np.linspace(0, 2 * np.pi, 121)
CIRCLE = 300 * np.column_stack([np.sin(TURNS), 1 - np.cos(TURNS)])


def site_at(origin):
    return Site(("=a", "Café"), np.array([[200.0, 0], [0, 100]]), np.zeros(2, int), np.zeros(2), origin)


def plan_of(path, flies=True):
    return Plan(path, np.ones((2, len(path) - 1)), np.arange(1.0, len(path)), flies)


def route_of(path):
    return route(mission_of(plan_of(path), site_at(None), FLIGHT))


def export_plan(file, plan, site, flight):
    write_mission(file, mission_of(plan, site, flight))


def check(file, site):
    check_export(file, site.ids, site.positions, site.origin)


def exported(file, path, origin, flies=True):
    export_plan(file, plan_of(path, flies), site_at(origin), FLIGHT)
    return file


def metres(lat, lon, origin):
    bearing_deg, _, distance_m = Geod(ellps="WGS84").inv(origin[1], origin[0], lon, lat)
    return distance_m * np.array([np.sin(np.radians(bearing_deg)), np.cos(np.radians(bearing_deg))])


def worst_miss_m(stops, path):
    """Fly to each (position, speed, hold) in turn, and compare with the path at the end of every slot."""
    times, places = [0.0], [stops[0][0]]
    for position, speed_mps, hold_seconds in stops:
        distance_m = np.linalg.norm(position - places[-1])
        arrival = times[-1] + (distance_m / speed_mps if distance_m else 0)
        times += [arrival, arrival + hold_seconds]
        places += [position, position]
    assert times[-1] == pytest.approx(len(path) - 1, abs=0.05)
    flown = np.column_stack([np.interp(range(len(path)), times, axis) for axis in np.transpose(places)])
    return np.linalg.norm(flown - path, axis=1).max()


def loaded(file):
    loader = mavwp.MAVWPLoader()
    return [loader.wp(number) for number in range(loader.load(str(file)))]


def test_straight_runs_and_hovers_are_merged():
    stops = [(*stop.position, stop.speed_mps, stop.hold_seconds) for stop in route_of(THERE_AND_BACK)]
    assert stops == [(0, 0, 0, 2), (200, 0, 20, 5), (0, 0, 10, 0)]


STEPS = st.tuples(*[st.floats(-14, 14) | st.floats(-0.3, 0.3)] * 2) | st.sampled_from([(0, 0), (20, 0)])


@given(st.lists(st.tuples(STEPS, st.integers(1, 10)), min_size=1, max_size=10))
def test_any_route_is_within_a_metre_of_its_path_at_every_slot_and_within_the_speed_limit(runs):
    path = path_of([step for step, slots in runs for _ in range(slots)])
    stops = [(stop.position, stop.speed_mps, stop.hold_seconds) for stop in route_of(path)]
    assert worst_miss_m(stops, path) < 0.9
    assert max(speed_mps for _, speed_mps, _ in stops) <= 20 + 1e-9


@pytest.mark.parametrize("origin", [ZURICH, ON_THE_180TH])
@pytest.mark.parametrize("path", [THERE_AND_BACK, CIRCLE, np.zeros((5, 2))], ids=["line", "circle", "hover"])
def test_pymavlink_loads_a_mission_that_flies_the_path(tmp_path, path, origin):
    home, takeoff, *items, last = loaded(exported(tmp_path / "a.waypoints", path, origin))
    assert (home.x, home.y) == (takeoff.x, takeoff.y) == pytest.approx(origin)
    assert (takeoff.command, takeoff.z) == (mavlink.MAV_CMD_NAV_TAKEOFF, 60)
    assert last.command == mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH
    stops, speed_mps = [], None
    for item in items:
        if item.command == mavlink.MAV_CMD_DO_CHANGE_SPEED:
            speed_mps = item.param2
            continue
        assert (item.command, item.frame) == (
            mavlink.MAV_CMD_NAV_WAYPOINT,
            mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT,
        )
        assert item.z == 60
        assert abs(item.y) <= 180
        stops.append((metres(item.x, item.y, origin), speed_mps, item.param1))
    assert worst_miss_m(stops, path) < 1


def test_the_plan_file_has_qgroundcontrols_format_and_the_same_mission(tmp_path):
    content = json.loads(exported(tmp_path / "new" / "a.PLAN", THERE_AND_BACK, ZURICH).read_text())
    mission = content.pop("mission")
    assert content == {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "uavfl",
        "geoFence": {"circles": [], "polygons": [], "version": 2},
        "rallyPoints": {"points": [], "version": 2},
    }
    assert {"firmwareType", "globalPlanAltitudeMode", "cruiseSpeed", "hoverSpeed"} < set(mission)
    assert (mission["version"], mission["vehicleType"]) == (2, mavlink.MAV_TYPE_QUADROTOR)
    assert mission["plannedHomePosition"] == [*ZURICH, 0]
    listed = loaded(exported(tmp_path / "a.waypoints", THERE_AND_BACK, ZURICH))[1:]
    for item, same in zip(mission["items"], listed, strict=True):
        assert (item["type"], item["autoContinue"]) == ("SimpleItem", True)
        assert (item["doJumpId"], item["command"], item["frame"]) == (same.seq, same.command, same.frame)
        params = [same.param1, same.param2, same.param3, same.param4, same.x, same.y, same.z]
        assert [value or 0 for value in item["params"]] == pytest.approx(params)


def features(file):
    return json.loads(file.read_text(encoding="utf-8"))["features"]


def test_geojson_has_longitude_first(tmp_path):
    line, start, *devices = features(exported(tmp_path / "a.geojson", CIRCLE, ZURICH))
    drawn = [metres(lat, lon, ZURICH) for lon, lat in line["geometry"]["coordinates"]]
    np.testing.assert_allclose(drawn, CIRCLE, atol=0.02)
    assert start["geometry"] == {"type": "Point", "coordinates": [8.54, 47.37]}
    assert [device["properties"]["id"] for device in devices] == ["=a", "Café"]


def test_geojson_is_cut_at_the_180th_meridian(tmp_path):
    geometry = features(exported(tmp_path / "a.geojson", THERE_AND_BACK, ON_THE_180TH))[0]["geometry"]
    assert geometry["type"] == "MultiLineString"
    ends = [(line[0][0], line[-1][0]) for line in geometry["coordinates"]]
    assert ends == [(179.9995, 180), (-180, -180), (180, 179.9995)]


@pytest.mark.parametrize("origin", [None, ZURICH])
def test_the_csv_has_the_start_and_every_slot(tmp_path, origin):
    rows = list(csv.DictReader(exported(tmp_path / "a.csv", THERE_AND_BACK, origin).read_text().splitlines()))
    assert [[float(row["x_m"]), float(row["y_m"])] for row in rows] == THERE_AND_BACK.tolist()
    assert [(row["zeta"], row["speed_mps"]) for row in rows[:4:3]] == [("", ""), ("3.0", "20.0")]
    assert (rows[0].get("lat"), rows[0].get("lon")) == (("47.37", "8.54") if origin else (None, None))


def test_a_server_on_a_mast_is_a_point_on_a_map_but_no_mission(tmp_path):
    mast = np.zeros((2, 2))
    assert (
        features(exported(tmp_path / "a.geojson", mast, ZURICH, flies=False))[0]["geometry"]["type"]
        == "Point"
    )
    with pytest.raises(InputError, match="does not fly"):
        exported(tmp_path / "a.plan", mast, ZURICH, flies=False)
    assert not (tmp_path / "a.plan").exists()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.kml", r"one of \.plan, \.waypoints, \.geojson, \.csv"),
        ("a.plan", "a mission needs a site in degrees"),
        ("a.waypoints", "a mission needs a site in degrees"),
        ("a.geojson", "a map needs a site in degrees"),
    ],
)
def test_an_impossible_export_is_refused_before_planning(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check(tmp_path / name, site_at(None))


@pytest.mark.parametrize("table", ["x,y\n0,0\n5,5", "lat,lon\n1,2\n1,2"])
def test_an_export_replaces_an_earlier_one_but_never_the_device_table(tmp_path, table):
    (tmp_path / "site.csv").write_text(table)
    site = load_site(DeviceSettings(file=str(tmp_path / "site.csv")), FLIGHT, 0)
    with pytest.raises(InputError, match="would be overwritten"):
        check(tmp_path / "site.csv", site)
    plan = plan_of(np.zeros((2, 2)))
    export_plan(tmp_path / "a.csv", plan, site, FLIGHT)
    export_plan(tmp_path / "a.csv", replace(plan, zeta=np.array([0.125])), site, FLIGHT)
    assert "0.125" in (tmp_path / "a.csv").read_text()


def test_a_file_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "a.csv").mkdir()
    with pytest.raises(InputError, match=r"a\.csv: can't be written"):
        exported(tmp_path / "a.csv", CIRCLE, None)


@pytest.mark.parametrize("name", ["a.plan", "a.waypoints", "a.geojson", "a.csv"])
def test_an_old_file_stays_if_the_new_one_does_not_fit(tmp_path, name):
    mission = mission_of(plan_of(CIRCLE), site_at(ZURICH), FLIGHT)
    (tmp_path / name).write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(InputError, match="can't be written"):
            write_mission(tmp_path / name, mission)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {name: "old"}
