from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from pyproj import Geod

from uavfl.channel.placement import load_site, site_warnings
from uavfl.channel.settings import DeviceSettings, FlightSettings, RadioSettings
from uavfl.core.errors import InputError
from uavfl.formats.projection import to_degrees

EXAMPLE = Path(__file__).parents[2] / "examples" / "site.csv"
ZURICH = "lat,lon\n47.370,8.540\n47.372,8.545\n47.368,8.543"


@pytest.fixture
def load(tmp_path):
    def load_saved(table, **flight):
        (tmp_path / "site.csv").write_text(table)
        return load_site(DeviceSettings(file=str(tmp_path / "site.csv")), FlightSettings(**flight), 0)

    return load_saved


def warnings_of(site, **flight):
    return " ".join(site_warnings(site, FlightSettings(**flight), RadioSettings()))


@pytest.mark.parametrize("layout", ["villages", "uniform"])
def test_a_drawn_site_depends_on_the_seed_and_not_on_the_flight(layout):
    devices = DeviceSettings(layout=layout)
    site = load_site(devices, FlightSettings(), 1)
    assert (site.ids[:2], site.start.tolist(), site.origin) == (("d00", "d01"), [885, -10], None)
    assert set(site.villages) == {0, 1, 2, 3}
    assert np.array_equal(site.positions, load_site(devices, FlightSettings(seconds=80), 1).positions)
    assert not np.array_equal(site.positions, load_site(devices, FlightSettings(), 2).positions)


def test_a_file_in_metres_keeps_its_positions_and_the_start(load):
    site = load("x,y\n10,20\n300,-40", start_x_m=1, start_y_m=2)
    assert (site.positions.tolist(), site.start.tolist()) == ([[10, 20], [300, -40]], [1, 2])


@pytest.mark.parametrize(
    "degrees",
    [
        [(47.37, 8.54), (47.38, 8.56), (47.36, 8.55)],
        [(-16.80, 179.995), (-16.81, -179.99), (-16.79, -179.998)],
        [(89.99, 0), (89.99, 120), (89.99, -120)],
    ],
    ids=["Zurich", "across the 180th meridian", "around the pole"],
)
def test_degrees_keep_their_geodesic_distances_and_start_at_the_barycentre(load, degrees):
    site = load("lat,lon\n" + "\n".join(f"{lat},{lon}" for lat, lon in degrees))
    for a, b in combinations(range(3), 2):
        geodesic_m = Geod(ellps="WGS84").inv(*degrees[a][::-1], *degrees[b][::-1])[2]
        assert np.linalg.norm(site.positions[a] - site.positions[b]) == pytest.approx(geodesic_m, abs=1e-3)
    np.testing.assert_allclose([site.start, site.centre], 0, atol=1e-3)
    np.testing.assert_allclose(to_degrees(site.positions, site.origin), degrees, atol=1e-7)


def test_x_is_east_and_y_is_north(load):
    # At the equator a degree is 111,319 m of longitude and 110,574 m of latitude.
    np.testing.assert_allclose(
        load("lat,lon\n0,0", start_lat=0.01, start_lon=-0.02).start, [-2226.39, 1105.74], atol=0.01
    )


@pytest.mark.parametrize(
    ("table", "flight", "message"),
    [
        (ZURICH, {"start_x_m": 0}, "use flight.start-lat"),
        ("x,y\n0,0", {"start_lat": 1, "start_lon": 2}, "use flight.start-x-m"),
        (ZURICH, {"start_lat": 8.54, "start_lon": 47.37}, "km from the devices.* swapped"),
    ],
)
def test_a_start_that_does_not_suit_the_site_is_refused(load, table, flight, message):
    with pytest.raises(InputError, match=message):
        load(table, **flight)


def test_reach_is_half_the_flight_plus_the_coverage(load):
    site = load("id,x,y\nnear,3157,0\nfar,0,3159", start_x_m=0, start_y_m=0)
    assert "can't reach 1 of 2 devices" in warnings_of(site)
    assert "far (3,159 m)" in warnings_of(site)
    assert warnings_of(site, seconds=121) == warnings_of(site)
    assert not warnings_of(site, seconds=122)


def test_a_site_far_from_the_default_start_is_told_where_to_start(load):
    assert "(465000, 5247000) m: set flight.start-x-m" in warnings_of(load("x,y\n465000,5247000"))


@pytest.mark.parametrize("layout", ["villages", "uniform"])
@pytest.mark.parametrize(
    ("area_m", "flight", "message"),
    [
        (2000, {}, ""),
        (500, {}, "is 635 m outside"),
        (1000, {}, "is 385 m outside"),
        (500, {"start_x_m": 900}, ""),
    ],
)
def test_a_default_start_far_outside_a_layout_is_pointed_out_whatever_the_seed(
    layout, area_m, flight, message
):
    devices, flight = DeviceSettings(layout=layout, area_m=area_m, count=3), FlightSettings(**flight)
    for seed in range(5):
        warnings = site_warnings(load_site(devices, flight, seed), flight, RadioSettings(), devices)
        assert [message in warning for warning in warnings] == [True] * bool(message)


def test_a_default_start_far_outside_a_file_is_pointed_out(load):
    assert "is 500 m outside the site" in warnings_of(load("x,y\n0,390\n585,600"))
    assert not warnings_of(load("x,y\n-900,-900\n700,900"))


def test_without_a_cut_off_only_the_swap_is_pointed_out(load):
    site = load("id,lat,lon\na,30.04,31.23\nb,30.041,31.231\nc,31.232,30.042")
    warnings = site_warnings(site, FlightSettings(), RadioSettings(), has_cut_off=False)
    assert warnings == ["For device c, latitude and longitude may be swapped."]


def test_likely_swaps_are_pointed_out(load):
    assert not warnings_of(load(ZURICH))
    assert "swapped" in warnings_of(load("lat,lon\n77.2,28.6"))
    one_row = "id,lat,lon\na,30.04,31.23\nb,30.041,31.231\nc,31.232,30.042"
    assert "For device c, latitude and longitude may be swapped" in warnings_of(load(one_row))


def test_the_example_site_has_four_hamlets_within_500_m():
    site = load_site(DeviceSettings(file=str(EXAMPLE)), FlightSettings(), 0)
    assert len(site.ids) == 20
    assert np.linalg.norm(site.positions, axis=1).max() < 500
    assert len({(name[0], village) for name, village in zip(site.ids, site.villages, strict=True)}) == 4
    assert not warnings_of(site)
