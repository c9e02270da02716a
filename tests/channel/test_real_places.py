"""Gains from heights and from files, against closed forms and a ray tracer."""

import numpy as np
import pytest

from tests.places import AT_ORIGIN, MUNICH, load, local_map, table
from uavfl import InputError
from uavfl.channel.diffraction import greatest_nu, knife_edge_loss_db
from uavfl.channel.link import Link, ground_squared
from uavfl.channel.propagation import link_along
from uavfl.channel.surface import Surface


def gains_db(settings, points, flies=True):
    """Return the power gains and the line of sight, devices by points."""
    run, site = load(AT_ORIGIN | settings)
    path, everyone = np.vstack([points[:1], points]).astype(float), np.arange(len(site.ids))
    link = link_along(Link(run.radio, run.flight.altitude_m), site, everyone, path, flies=flies)
    return 10 * np.log10(link.mean(ground_squared(site.positions, path)) ** 2 / run.radio.power_w), link.sight


def test_the_loss_has_its_published_values():
    assert knife_edge_loss_db(np.array([-np.inf, -0.8, 0, 1])) == pytest.approx([0, 0, 6.0, 13.9], abs=0.05)


def test_a_wall_halfway_has_the_textbooks_nu():
    heights = np.zeros((10, 200), "float32")
    heights[:, 98:102] = 15
    ends = np.array([[0.0, 5, 10]]), np.array([[200.0, 5, 10]])
    nu = greatest_nu(Surface(heights, 0, 0, 1), *ends, carrier_hz=299_792_458 / 0.125)
    assert nu.item() == pytest.approx(5 * np.sqrt(2 * 200 / (0.125 * 100 * 100)), rel=0.01)


def test_on_a_slope_the_range_is_from_the_devices_antenna_to_the_level_above_the_start(tmp_path):
    settings = {
        "radio.map": local_map(tmp_path / "slope.tif", lambda east, _: 700 + east / 10, cell_m=30),
        "devices.file": table(tmp_path / "site.csv", "x,y,height_m,power_w 200,0,10, -200,0,,0.032"),
    }
    gains, sight = gains_db(settings, np.array([[200, 0], [-200, 0]]))
    ranges_m = np.hypot([[0, 400], [400, 0]], [[50 - 20 - 10], [50 + 20 - 1.5]])
    assert sight.all()
    assert gains == pytest.approx(-60 - 20 * np.log10(ranges_m) - [[0], [10]], abs=0.2)


def test_a_mast_stands_on_the_roof_beneath_it(tmp_path):
    settings = {
        "radio.map": local_map(tmp_path / "a.tif", lambda x, y: 30 * (np.hypot(x - 100, y) < 10)),
        "devices.file": table(tmp_path / "site.csv", "x,y 0,0"),
        "mast.height-m": 25,
    }
    gains, _ = gains_db(settings, np.array([[100, 0], [-100, 0]]), flies=False)
    assert gains[0] == pytest.approx(-60 - 20 * np.log10(np.hypot(100, [53.5, 23.5])))


def test_munichs_heights_come_near_the_ray_tracer():
    with np.load(MUNICH / "gains.npz") as traced:
        points = np.stack(np.meshgrid(traced["east_m"], traced["north_m"]), 2).reshape(-1, 2)
        traced_db, clear = traced["gain_db"].reshape(20, -1), traced["clear"].reshape(20, -1)
    site = {"devices.file": MUNICH / "devices.csv", "flight.altitude-m": 100, "radio.gain-db": -40.05}
    floor_db = gains_db(site, points)[0] - 40
    ours_db, sight = gains_db(site | {"radio.map": MUNICH / "heights.tif"}, points)
    assert np.median(np.abs(np.maximum(ours_db, floor_db) - np.maximum(traced_db, floor_db))) < 7.5
    assert (sight == clear).mean() > 0.98


@pytest.fixture
def traced(tmp_path):
    def write(**changes):
        arrays = {"gain_db": [[[-80, -np.inf], [-60, -60]]], "east_m": [0, 10], "north_m": [0, 40]}
        np.savez(tmp_path / "gains.npz", **arrays | {"altitude_m": 50} | changes)
        devices = table(tmp_path / "site.csv", "x,y 5,5")
        return {"radio.gains-file": tmp_path / "gains.npz", "devices.file": devices}

    return write


def test_a_files_amplitudes_are_interpolated_and_its_gain_is_the_whole(traced):
    gains, _ = gains_db(traced() | {"radio.gain-db": -123}, np.array([[0, 0], [5, 0], [0, 20], [11, 40]]))
    assert gains[0, :3] == pytest.approx(20 * np.log10([1e-4, 0.5e-4, 5.5e-4]))
    assert gains[0, 3] < -200


@pytest.mark.parametrize(
    ("changes", "settings", "cause"),
    [
        ({"altitude_m": 100}, {}, "hold at an altitude of 100 m, but flight.altitude-m is 50"),
        ({}, {"strategy": "static", "mast.height-m": 25}, "mast.height-m is 25"),
        ({}, {"strategy": "static", "mast.x-m": 50, "mast.y-m": 0}, "outside the grid"),
        ({"gain_db": np.full((3, 2, 2), -70)}, {}, "3 devices, but the site has 1"),
        ({"gain_db": np.full((1, 2, 2), 70)}, {}, "may be losses"),
        ({"gain_db": np.full((1, 2, 2), np.nan)}, {}, "holds NaN"),
        ({"north_m": [40, 0]}, {}, "north_m must be .* ascending"),
        ({"east_m": [0, 5, 10]}, {}, "devices × 2 × 3"),
        ({"east_m": ["a", "b"]}, {}, "real numbers under east_m"),
    ],
)
def test_gains_that_do_not_fit_are_refused(traced, changes, settings, cause):
    with pytest.raises(InputError, match=cause):
        load(traced(**changes) | settings)
