"""Emulated time and channel uses in a run's record."""

from contextlib import nullcontext

import numpy as np
import pytest

from tests.runs import train
from uavfl.core.errors import RunError
from uavfl.server.store.folder import RunFolder

SMALL = {"train.model": "tests.toys:with_buffers", "flight.seconds": 10, "flight.slot-seconds": 2}


def column(folder, name):
    return [row[name] for row in folder.rows()]


@pytest.mark.parametrize("dropout", [0, 1])
@pytest.mark.parametrize(
    ("strategy", "seconds"), [("static", 2), ("static-repeat", 10), ("error-free", 2), ("fedavg", 2)]
)
def test_time_passes_whether_or_not_anybody_replies(tmp_path, strategy, seconds, dropout):
    with pytest.raises(RunError, match="any round") if dropout else nullcontext():
        train(tmp_path / "run", SMALL | {"strategy": strategy, "faults.dropout": dropout})
    folder = RunFolder(tmp_path / "run")
    assert column(folder, "emulated_seconds") == [seconds, 2 * seconds, 3 * seconds]
    sends = strategy.startswith("static") and not dropout
    assert column(folder, "channel_uses") == [seconds // 2 * 866 + 6 * 2 if sends else None] * 3


def test_an_empty_round_lasts_as_long_as_the_flight_before_it_even_across_a_restart(tmp_path):
    def brief(problem):
        return problem.plan(np.tile(problem.start, (4, 1)))

    settings = SMALL | {"strategy": brief, "devices.count": 1, "faults.dropout": 0.5, "rounds": 8}
    for stop_after in range(1, 9):
        folder, _ = train(tmp_path / "run", settings, stop_after)
    replies = column(folder, "devices")
    first = replies.index(1)
    assert 0 in replies[first:]
    assert np.diff([0, *column(folder, "emulated_seconds")]).tolist() == [10] * first + [6] * (8 - first)
