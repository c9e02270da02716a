"""Planning and running on a map: seeking the line of sight, and keeping clear of the surface."""

import numpy as np
import pytest

import uavfl
from tests.places import AT_ORIGIN, MUNICH, load, local_map, nearest_m, table
from tests.runs import numbers, train
from tests.strategy.planners.support import CASES_DIR
from uavfl.formats.projection import local_system, to_degrees
from uavfl.reporting.records import Record
from uavfl.reporting.summary import caveats
from uavfl.server.store.folder import RunFolder
from uavfl.strategy.planners import PLANNERS

ORIGIN = (48.1, 11.5)
# A wall of 80 m stands between the start and the devices, from 70 m south to 70 m north.
WALL = np.stack(np.meshgrid(np.arange(80, 101), np.arange(-70, 71)), 2).reshape(-1, 2)[::3]


def wall(east, north):
    return 300 + 80 * ((abs(east - 90) < 10) & (abs(north) < 70))


@pytest.fixture(scope="module")
def walled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wall")
    return AT_ORIGIN | {
        "radio.map": local_map(folder / "wall.tif", wall, cell_m=2),
        "devices.file": table(folder / "site.csv", "x,y 200,0 210,20 190,-30"),
        "flight.seconds": 16,
        "radio.coverage-m": 60,
        "radio.noise-dbm": -70,
        "planner.max-iterations": 2,
    }


@pytest.mark.parametrize("strategy", PLANNERS)
def test_every_strategy_runs_and_no_path_comes_near_the_wall(walled, strategy):
    result = uavfl.plan(None, walled | {"strategy": strategy})
    assert result.flown_nmse_db < -1
    if strategy.startswith("uav-"):
        assert nearest_m(result.path, WALL) >= 10
        assert result.path[:, 0].max() > 120


def test_a_path_of_ones_own_through_the_wall_is_refused_with_the_altitude_that_would_do(walled):
    def straight(problem):
        return problem.plan(np.outer([0, 50, 100, 150, 100, 50, 0], [1, 0]))

    with pytest.raises(uavfl.RunError, match=r"at \(\d+, 0\) m .* flight.altitude-m=90 would clear it"):
        uavfl.plan(None, walled | {"strategy": straight})
    assert uavfl.plan(None, walled | {"strategy": straight, "flight.altitude-m": 90}).path[3, 0] == 150
    with pytest.raises(uavfl.InputError, match=r"at \(75, 0\) m .* flight.altitude-m=90 would"):
        load(walled | {"flight.start-x-m": 75})


@pytest.mark.parametrize("autopilot", ["generic", "px4"])
def test_a_mission_keeps_clear_as_its_autopilot_flies_it(tmp_path, autopilot):
    devices = to_degrees(np.array([[200.0, 0], [210, 20], [190, -30]]), ORIGIN)
    settings = {
        "radio.map": local_map(tmp_path / "wall.tif", wall, cell_m=2, crs=local_system(ORIGIN).to_wkt()),
        "devices.file": table(tmp_path / "a.csv", "lat,lon " + " ".join(f"{a},{b}" for a, b in devices)),
        **dict(zip(("flight.start-lat", "flight.start-lon"), ORIGIN, strict=True)),
        **{
            "strategy": "uav-tour",
            "flight.max-speed-mps": 10,
            "flight.seconds": 90,
            "flight.slot-seconds": 3,
        },
    }
    result = uavfl.plan(None, settings | {"flight.autopilot": autopilot}, export=tmp_path / "a.plan")
    flown = result.replay.path - result.path[0]
    assert nearest_m(flown, WALL) >= 10
    assert flown[:, 0].max() > 150


def test_a_start_at_the_foot_of_a_coarse_slope_is_not_taken_to_be_higher(tmp_path):
    """The start's cell is at 500 m, so at 50 m the UAV would be 1 m above the plateau."""

    def terrace(east, north):
        return 500 + 30 * (east < 0) + 49 * ((east > 120) & (east < 240))

    settings = AT_ORIGIN | {
        "radio.map": local_map(tmp_path / "coarse.tif", terrace, cell_m=30),
        "devices.file": table(tmp_path / "site.csv", "x,y 180,0"),
        "flight.start-x-m": 3,
        "flight.seconds": 12,
    }
    assert uavfl.plan(None, settings | {"strategy": "uav-tour"}).path[:, 0].max() <= 110


def test_the_uav_keeps_clear_of_a_device_on_a_pole(tmp_path, capsys):
    settings = AT_ORIGIN | {"devices.file": table(tmp_path / "site.csv", "x,y,height_m 100,0,46")}
    settings |= {"strategy": "uav-joint", "flight.seconds": 12}
    flat = local_map(tmp_path / "flat.tif", lambda east, north: 0)
    assert 10 <= nearest_m(uavfl.plan(None, settings | {"radio.map": flat}).path, [[100, 0]]) < 40
    capsys.readouterr()
    uavfl.plan(None, settings)
    assert "flight.altitude-m=56 would clear it" in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize("half_length_m", [300, 900])
def test_a_ridge_across_the_window_is_flown_around_or_pointed_out(tmp_path, capsys, half_length_m):
    def ridge(east, north):
        return 80 * ((abs(east - 100) < 20) & (abs(north) < half_length_m))

    settings = AT_ORIGIN | {
        "radio.map": local_map(tmp_path / "ridge.tif", ridge, half_m=800, cell_m=5),
        "devices.file": table(tmp_path / "site.csv", "x,y 250,0"),
        **{"strategy": "uav-joint", "flight.seconds": 48, "flight.slot-seconds": 2},
    }
    is_reached = uavfl.plan(None, settings).path[:, 0].max() > 200
    warnings = " ".join(capsys.readouterr().err.split())
    assert is_reached == (half_length_m == 300)
    assert ("finds no way" in warnings and "altitude-m=90 would" in warnings) != is_reached


def test_the_best_masts_place_and_whole_height_are_stated(tmp_path, walled):
    settings = walled | {"strategy": "static-repeat", "mast.place": "best", "mast.height-m": 25}
    settings |= {"devices.file": table(tmp_path / "both.csv", "x,y 200,0 -20,0"), "devices.count": 2}
    settings["radio.map"] = local_map(tmp_path / "endless.tif", lambda east, north: wall(east, 0), cell_m=2)
    result = uavfl.plan(None, settings)
    assert 80 < result.path[0, 0] < 100  # Only from the top of the wall are both seen.
    assert "antenna 105 m higher than the UAV's take-off point" in result.notes["mast"]
    fading = {"radio.antennas": 2, "radio.fading": "rician", "rounds": 1}
    text = " ".join(caveats(Record.read(train(tmp_path / "run", settings | fading)[0])))
    assert "antenna 105 m higher than the UAV's take-off point" in text
    assert "set radio.fading-lasts=round" in text


def test_on_munichs_traced_gains_the_map_is_worth_knowing():
    settings = {"radio.gains-file": MUNICH / "gains.npz", "mast.height-m": None}
    knowing, blind = (
        uavfl.plan("city", settings | {"planner.channel": belief}, stats=CASES_DIR / "classes" / "stats.json")
        for belief in ("best", "free-space")
    )
    assert knowing.flown_nmse_db == knowing.nmse_db < -25
    assert blind.nmse_db < knowing.nmse_db < blind.flown_nmse_db - 2


def test_a_run_keeps_its_own_map_and_notices_a_change(tmp_path, walled):
    (file := tmp_path / "mine.tif").write_bytes(walled["radio.map"].read_bytes())
    settings = walled | {"radio.map": file, "strategy": "uav-tour", "devices.count": 3, "rounds": 2}
    whole, _ = train(tmp_path / "whole", settings)
    train(tmp_path / "cut", settings, stop_after=1)
    file.unlink()
    (tmp_path / "cut").rename(moved := tmp_path / "moved")
    assert numbers(train(moved, settings)[0]) == numbers(whole)
    assert np.array_equal(whole.site.surface.heights_m, load(walled)[1].surface.heights_m)
    local_map(moved / "map.tif", np.hypot)
    with pytest.raises(uavfl.InputError, match=r"differs from the radio\.map"):
        _ = RunFolder(moved).site


def test_a_device_is_billed_at_its_own_power(tmp_path):
    def energy_j(name, rows):
        settings = {"devices.file": table(tmp_path / f"{name}.csv", rows), "devices.count": 2, "rounds": 1}
        settings |= AT_ORIGIN | {"strategy": "uav-tour", "flight.seconds": 2, "radio.pilot-symbols": 50}
        return train(tmp_path / name, settings)[0].rows()[0]["device_energy_j"]

    assert energy_j("own", "x,y,power_w 0,0,0.96 9,9,") == pytest.approx(2 * energy_j("plain", "x,y 0,0 9,9"))
