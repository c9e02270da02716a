"""A setting that can't scale is named at the start, with what to use instead."""

import pytest

import uavfl
from uavfl.server import capacity
from uavfl.server.config.loading import load_settings

SKETCH = {"planner.correlation": "sketch"}


def settings(strategy, devices, more=None):
    return load_settings({"strategy": strategy, "devices.count": devices} | (more or {}))[0]


@pytest.mark.parametrize(
    ("strategy", "devices", "more", "advice"),
    [
        ("uav-joint", 1000, {}, []),
        ("uav-joint", 10_000, SKETCH, []),
        ("static", 10_000, {"planner.correlation": "identity"}, []),
        ("error-free", 10_000, {}, []),
        ("uav-sca", 200, {}, []),
        ("static", 1001, {}, ["use planner.correlation=sketch"]),
        ("static", 2000, SKETCH | {"planner.sketch-size": 4000}, ["lower planner.sketch-size"]),
        ("uav-sca", 2000, {}, ["Use strategy=uav-joint", "use planner.correlation=sketch"]),
    ],
)
def test_a_slow_setting_gets_a_warning(strategy, devices, more, advice):
    for expected, warning in zip(
        advice, capacity.check_scale(settings(strategy, devices, more)), strict=True
    ):
        assert expected in warning


def test_algorithm_1_is_refused_for_a_crowd_before_anything_is_written(tmp_path):
    with pytest.raises(uavfl.InputError, match="Use strategy=uav-joint"):
        uavfl.run(None, {"devices.count": 2001}, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_sketch_fits_where_the_exact_correlation_does_not(monkeypatch):
    monkeypatch.setattr(capacity, "memory_bytes", lambda: 3e9)
    capacity.check_memory(settings("uav-joint", 10_000, SKETCH))
    with pytest.raises(uavfl.InputError, match=r"GB of memory.*use planner\.correlation=sketch"):
        capacity.check_memory(settings("uav-joint", 10_000))


def test_a_plan_for_ten_thousand_devices_needs_no_setting_but_the_strategy(capsys):
    result = uavfl.plan(None, {"strategy": "static", "devices.count": 10_000})
    assert result.amplitude.shape == (10_000, 1)
    assert not capsys.readouterr().err
