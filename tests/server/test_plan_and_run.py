"""`plan` and a run agree: on how errors are averaged, and on a planner however it is named."""

import numpy as np
import pytest

import uavfl
from tests.runs import numbers, train


def test_under_fading_a_plan_gives_the_mean_of_decibels():
    # With one device and a strong link the error is noise over gain. Under Rayleigh fading the gain is
    # exponential, and the mean of its logarithm is minus Euler's constant.
    settings = {"strategy": "static", "devices.count": 1, "radio.noise-dbm": -110}
    steady, faded = (uavfl.plan(settings=settings | more) for more in ({}, {"radio.fading": "rayleigh"}))
    assert steady.flown_nmse_db < -25
    assert faded.flown_nmse_db - steady.flown_nmse_db == pytest.approx(
        10 * np.euler_gamma / np.log(10), abs=0.7
    )


@pytest.mark.parametrize("name", ["static", "uav"])
def test_a_digital_planner_may_be_named_by_its_module(tmp_path, name):
    reference = f"uavfl.strategy.planners.digital:plan_{name}_digital"
    settings = {"planner.bias-weight": 100, "flight.seconds": 24, "flight.slot-seconds": 4, "rounds": 2}
    settings |= {"train.model": "tests.toys:with_buffers"}
    built_in, named = (
        train(tmp_path / str(index), settings | {"strategy": own})[0]
        for index, own in enumerate((f"{name}-digital", reference))
    )
    assert numbers(named) == numbers(built_in)
    assert named.rows()[0]["nmse_db"] < -0.1  # Zeros would give 0 dB.


def test_a_digital_flight_of_ones_own_has_one_update(tmp_path):
    settings = {"strategy": "uavfl.strategy.planners.digital:plan_uav_digital", "flight.updates": 2}
    with pytest.raises(uavfl.RunError, match="can't be digital"):
        train(tmp_path / "run", settings | {"flight.seconds": 24, "flight.slot-seconds": 4})
