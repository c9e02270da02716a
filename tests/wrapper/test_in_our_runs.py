"""In one of our runs, wrapped FedAvg is the planner's own strategy by another road."""

import numpy as np
import pytest
from flwr.serverapp.strategy import FedAvg, FedAvgM

import uavfl
from tests import toys
from tests.runs import Watcher, model, numbers, train
from tests.strategy.own_schemes import Remembering
from uavfl.reporting.assumptions import given_for_nothing
from uavfl.reporting.records import Record
from uavfl.server.config.loading import load_settings
from uavfl.server.config.request import Request
from uavfl.server.startup import new_run, resuming
from uavfl.server.store.folder import COLUMNS

RUN = {"train.model": "tests.toys:with_buffers", "flight.seconds": 24, "flight.slot-seconds": 4, "seed": 3}
RUN |= {"devices.area-m": 400, "flight.start-x-m": 0, "radio.gain-db": -85, "faults.dropout": 0.5}
RUN |= {"devices.count": 3}


def wrapped(link, strategy=None, **settings):
    return uavfl.over_the_air(strategy or FedAvg(), {"strategy": link, **settings})


def by_name():
    return wrapped("static")


@pytest.mark.parametrize(
    ("link", "settings"),
    [
        ("static", {"emulated-seconds": 22, "scheme.name": "sign-vote"}),
        ("uav-stream", {"flight.updates": 2, "emulated-seconds": 61}),
        ("static-digital", {}),
        ("error-free", {"emulated-seconds": 9}),
    ],
)
def test_it_has_the_runs_channel_time_and_plans(tmp_path, link, settings):
    ours, _ = train(tmp_path / "ours", RUN | settings | {"strategy": link})
    theirs, warnings = train(tmp_path / "theirs", RUN | settings | {"strategy": wrapped(link)})
    assert not warnings
    assert theirs.missing() == ours.missing()
    for row, wanted in zip(theirs.rows(), ours.rows(), strict=True):
        for name in {*COLUMNS} - {"plan_seconds", "round_seconds"}:
            assert row[name] == (wanted[name] and pytest.approx(wanted[name], rel=1e-2)), name
        assert (theirs.plan(row["round"]) is None) == (ours.plan(row["round"]) is None)
    for name, tensor in model(ours).items():
        np.testing.assert_allclose(model(theirs)[name], tensor, atol=1e-3)
    gifts = [set(given_for_nothing(Record.read(folder))) for folder in (ours, theirs)]
    assert gifts[0] <= gifts[1]
    assert all("metrics" in gift for gift in gifts[1] - gifts[0])


def test_it_resumes_exactly_in_mid_flight(tmp_path):
    scheme = {"scheme.name": Remembering(share=0.3), "flight.updates": 2}
    settings = RUN | {"strategy": wrapped("uav-stream", FedAvgM(server_momentum=0.5), **scheme), "rounds": 5}
    train(tmp_path / "cut", settings, stop_after=3)
    resumed, warnings = train(tmp_path / "cut", settings)
    assert numbers(resumed) == numbers(train(tmp_path / "whole", settings)[0])
    assert not [text for text in warnings if "checkpoint" in text]


def test_the_runs_settings_win_and_the_fate_of_the_wrappers_is_told(tmp_path):
    strategy = wrapped("static", **{"radio.gain-db": -40, "radio.noise-dbm": -70})
    folder, warnings = train(tmp_path / "run", RUN | {"strategy": strategy, "faults.dropout": 0, "rounds": 1})
    assert (folder.settings.radio.gain_db, folder.settings.radio.noise_dbm) == (-85, -70)
    assert warnings == folder.summary()["notes"]
    assert "radio.gain-db = -40.0, but the run's own value applies: -85.0" in warnings[0]
    assert "radio.noise-dbm = -70.0" in warnings[1]


def test_in_a_study_it_keeps_no_site_of_its_own():
    request = Request(None, {"strategy": wrapped("static", **{"devices.count": 7, "seed": 5})})
    alone, paired = (load_settings(request.values, request.objects, is_alone=own)[0] for own in (True, False))
    assert (alone.devices.count, alone.seed, paired.devices.count, paired.seed) == (7, 5, 20, 0)


def test_a_function_may_make_it():
    settings = {"strategy": f"{__name__}:by_name", "emulated-seconds": 10, "flight.slot-seconds": 2}
    assert load_settings(Request(None, settings).values)[0].rounds == 5


def test_it_is_not_resumed_with_another_planner(tmp_path):
    request = Request(None, toys.SETTINGS | RUN | {"strategy": wrapped("static")})
    with new_run(request, tmp_path, Watcher()) as folder:
        pass
    with resuming(tmp_path, [folder], None, [wrapped("static")], Watcher()):
        pass
    with (
        pytest.raises(uavfl.InputError, match="not the object"),
        resuming(tmp_path, [folder], None, [wrapped("uav-tour")], Watcher()),
    ):
        pass
