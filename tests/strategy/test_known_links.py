"""Under blocking by place, a mast plans on its links, and a UAV on their mean."""

import numpy as np
import pytest

import uavfl
from tests.strategy.test_many_devices import crowd, deliver
from uavfl.channel.signals import Signals

BY_PLACE = {"terrain": "suburban", "blocking": "by-place"}


def planned(strategy, blocking="by-place"):
    settings = {"radio.terrain": "suburban", "radio.blocking": blocking, "flight.slot-seconds": 10}
    return uavfl.plan(settings=settings | {"strategy": strategy})


@pytest.mark.parametrize("strategy", ["static", "static-repeat", "static-inversion"])
def test_a_mast_flies_the_error_that_it_planned(strategy):
    result = planned(strategy)
    assert result.flown_nmse_db == pytest.approx(result.nmse_db, abs=1e-6)


def test_a_uav_has_no_map():
    by_place, per_slot = planned("uav-joint"), planned("uav-joint", "per-slot")
    assert np.array_equal(by_place.path, per_slot.path)
    assert np.array_equal(by_place.amplitude, per_slot.amplitude)
    assert by_place.flown_nmse_db != per_slot.flown_nmse_db


def test_a_mast_knows_the_links_of_those_that_replied():
    positions, everyone = crowd(30, 64)
    positions, some = positions / 2, np.arange(30)[4::2]
    signals = Signals(some, everyone.symbols[some], 64, everyone.weights[some])
    for replied in (everyone, signals):
        _, flight = deliver("static", positions, replied, "exact", noise_dbm=-150, **BY_PLACE)
        assert flight.metrics["bias_db"] < -50  # One link taken for blocked would be ten times too loud.
