"""The replay, on missions written by hand whose flights have a closed form."""

import numpy as np
import pytest
from pyproj import Geod

from uavfl.core.errors import InputError
from uavfl.formats.replay.flying import fly_file

ORIGIN = (47.0, 8.0)
HOME, TAKEOFF = (0, 16, 0, 0, 0, 0, *ORIGIN, 0), (3, 22, 0, 0, 0, 0, *ORIGIN, 50)


def to(east_m, north_m=0, hold=0, radius=0):
    bearing_deg, distance_m = np.degrees(np.arctan2(east_m, north_m)), np.hypot(east_m, north_m)
    lon, lat, _ = Geod(ellps="WGS84").fwd(ORIGIN[1], ORIGIN[0], bearing_deg, distance_m)
    return (3, 16, hold, radius, 0, 0, lat, lon, 50)


def speed(mps):
    return (2, 178, 1, mps, -1, 0, 0, 0, 0)


@pytest.fixture
def fly(tmp_path):
    def flown(autopilot, *items, head=None):
        head = head or ([TAKEOFF] if autopilot == "px4" else [HOME, TAKEOFF])
        rows = [(number, 0, *item, 1) for number, item in enumerate([*head, to(0), *items])]
        file = tmp_path / "a.waypoints"
        file.write_text("\n".join(["QGC WPL 110", *("\t".join(map(str, row)) for row in rows)]))
        return fly_file(file, autopilot, ORIGIN)

    return flown


def speeds_mps(trace):
    return np.abs(np.diff(trace.places)) / np.diff(trace.times_s)


def test_a_generic_aircraft_flies_exactly(fly):
    trace = fly("generic", speed(20), to(0, 100, hold=2.5), speed(10), to(0))
    np.testing.assert_allclose(trace.at([2.5, 7, 12.5, 99]), [(0, 50), (0, 100), (0, 50), (0, 0)], atol=1e-3)
    assert trace.times_s[-1] == pytest.approx(17.5)


@pytest.mark.parametrize(
    ("items", "seconds"),
    [
        ([speed(15), to(600)], 600 / 15 + 15 / 2.5 + 2.5),  # L/v + v/a + a/j, uncapped by WPNAV_SPEED.
        ([speed(0.1), to(600)], 600 / 10 + 10 / 2.5 + 2.5),
        ([speed(10), to(16)], 8),  # The jerk alone: L = j T³ / 32.
        ([speed(10), to(16, hold=2.9), to(0)], 8 + 2 + 8),
        ([speed(10), to(16, hold=0.9), to(0)], 16 - 2 * 6 ** (1 / 3)),  # It turns 2 m short: 2 · j t³/6 = 2.
    ],
)
def test_arducopter_flies_s_curves(fly, items, seconds):
    assert fly("ardupilot", *items).times_s[-1] == pytest.approx(seconds, abs=0.05)


def test_px4_caps_the_speed_and_brakes_along_its_curve(fly):
    trace = fly("px4", speed(20), to(1200, hold=30))
    assert speeds_mps(trace).max() == pytest.approx(12, abs=0.01)
    ramp_s = 12 / 3 + 3 / 4
    assert trace.at([50])[0, 0] == pytest.approx(12 * (50 - ramp_s / 2), abs=1)
    # It brakes from 42 m out, and at 2 m the curve allows 1.18 m/s. It trails that curve a little.
    braking_s = (12 - 1.18) / 3 + 1.5 * np.log(12 / 1.18)
    assert 0 < ramp_s / 2 + (1200 - 42) / 12 + braking_s + 30 - trace.times_s[-1] < 1
    assert abs(trace.places[-1] - 1200) < 0.05


@pytest.mark.parametrize(("radius_m", "curve_mps"), [(2, 3**0.5), (20, 8.55)])
def test_px4_brakes_for_the_speed_of_an_arc_within_the_acceptance_radius(fly, radius_m, curve_mps):
    # At a right angle that speed is u = √(1.5 r). At r from the corner the curve has v² + 9v = 6r + u², or u.
    trace = fly("px4", speed(12), to(300, radius=radius_m), to(300, 300, radius=radius_m))
    arriving = np.argmax(np.abs(trace.places - 300) < radius_m)
    assert -0.1 < speeds_mps(trace)[arriving] - curve_mps < 0.6


def test_px4_skips_a_crawl_within_the_acceptance_radius(fly):
    assert fly("px4", speed(0.1), to(1.5)).times_s[-1] == 0


@pytest.mark.parametrize(("autopilot", "head"), [("px4", [HOME, TAKEOFF]), ("ardupilot", [TAKEOFF])])
def test_the_other_autopilots_list_is_refused(fly, autopilot, head):
    with pytest.raises(InputError, match="does not begin with a take-off"):
        fly(autopilot, to(100), head=head)
