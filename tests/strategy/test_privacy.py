"""Private runs from outside: what the server is given, the budget, and what is refused."""

from dataclasses import replace

import numpy as np
import pytest
from flwr.serverapp.strategy import FedAvg

import uavfl
from tests import toys
from tests.places import AT_ORIGIN, table
from tests.runs import numbers, train
from uavfl.client.replies import UPDATE
from uavfl.reporting.terminal import print_summary
from uavfl.strategy import uplink
from uavfl.strategy.uav import UavStrategy

PRIVATE = {"flight.slot-seconds": 10, "train.model": "mlp", "privacy.clip": 1}
BUDGET = PRIVATE | {"privacy.epsilon": 3}


def neighbours():
    """The toy data, but for the example that is marked."""
    (inputs, labels), test = toys.blobs()
    inputs[0] *= -50
    return (inputs, labels), test


class Spy(uavfl.Scheme):
    def plan(self, problem):
        SEEN.append([problem.stats.weights, problem.stats.correlation, problem.ids, problem.privacy_limit])
        return super().plan(problem)

    def decode(self, received, server):
        plan = received.plan
        SEEN[-1] += [received.weights, received.offset, received.sketches, received.gains, plan.path]
        SEEN[-1] += [plan.amplitude, plan.zeta]
        SUMS.append(received.mean)
        return np.zeros(server.entries)


class Loud(uavfl.Scheme):
    def encode(self, update, device):
        return 1e6 * update


class Mute(uavfl.Scheme):
    def encode(self, update, device):
        return 0 * update


class Hoards(uavfl.Scheme):
    def encode(self, update, device):
        self.last = update
        return update


class Accumulates(uavfl.Scheme):
    def __init__(self):
        self.sums = {"all": np.zeros(1)}

    def encode(self, update, device):
        self.sums["all"] += update[0]
        return update


SEEN, SUMS = [], []


def in_turns(problem):
    plan = problem.plan(np.tile(problem.centre, (2, 1)), np.full((6, 1), 0.1), flies=False)
    return replace(plan, is_digital=True)


@pytest.mark.parametrize("more", [{"strategy": "uav-tour"}, {"planner.correlation": "sketch"}], ids=str)
def test_a_devices_data_change_nothing_that_the_server_is_given_but_the_sums(tmp_path, monkeypatch, more):
    aggregate, replied, signals = UavStrategy.aggregate, [], []

    def overhear(self, number, replies):
        for reply in replies:
            records = {name: dict(record) for name, record in reply.content.items()}
            signals.append(records["arrays"].pop(UPDATE).data)
            replied.append(records)
        return aggregate(self, number, replies)

    monkeypatch.setattr(UavStrategy, "aggregate", overhear)
    SEEN.clear(), SUMS.clear()
    for data in (toys.blobs, neighbours):
        given = {"data.name": data, "scheme.name": Spy, "rounds": 2}
        train(tmp_path / data.__name__, BUDGET | given | more)
    assert sum(one != other for one, other in zip(signals[:12], signals[12:], strict=True)) == 2
    assert replied[:12] == replied[12:]
    np.testing.assert_equal(SEEN[:2], SEEN[2:])
    assert not np.array_equal(SUMS[0], SUMS[2])


def test_the_reported_epsilon_follows_from_the_stored_plans(tmp_path, capsys, no_figures):
    from dp_accounting import get_epsilon_gaussian

    folder, _ = train(tmp_path / "run", PRIVATE | {"strategy": "uav-tour", "radio.gain-db": -120})
    spent, entries = np.zeros(6), 20 * 50 + 50 + 50 * 4 + 4
    for row in folder.rows():
        plan = folder.plan(row["round"])
        range_sq = 50**2 + ((folder.site.positions[:, None] - plan.path[1:]) ** 2).sum(axis=2)
        spent += entries * (plan.amplitude**2 * 0.32e-12 / range_sq).sum(axis=1) / 0.5e-12
        assert row["epsilon"] == pytest.approx(get_epsilon_gaussian(spent.max() ** -0.5, 1e-5))
    print_summary(folder)
    for text in (capsys.readouterr().out, uavfl.report(folder.path).read_text()):
        assert f"{row['epsilon']:.4g}" in text
        assert "curious server" in text


@pytest.mark.parametrize(
    "more",
    [
        {"strategy": "uav-circle", "flight.updates": 4, "rounds": 4},
        {"strategy": "uav-stream", "flight.updates": 2},
        {"strategy": "static-cotaf", "radio.fading": "rayleigh"},
        {"strategy": "static", "radio.fading": "rayleigh", "radio.csi-error-db": 0},
        {"radio.antennas": 4, "radio.fading": "rician", "radio.pilot-symbols": 1, "radio.terrain": "urban"},
        {"faults.dropout": 0.5, "radio.mean-power-w": 1e-3, "radio.phase-error-deg": 20},
        {"scheme.name": "median-of-groups", "attack.kind": "noise", "attack.gain": 10},
        {"scheme.name": Loud},
        {"scheme.name": Mute},
    ],
    ids=lambda more: ",".join(getattr(value, "__name__", str(value)) for value in more.values()),
)
def test_a_budget_is_kept_and_used(tmp_path, more):
    epsilons = [row["epsilon"] for row in train(tmp_path / "run", BUDGET | more)[0].rows()]
    assert epsilons == sorted(epsilons)
    assert 0.9 * 3 < epsilons[-1] <= 3


def test_epsilon_counts_every_antenna_of_the_best_mast_and_each_devices_own_power(tmp_path):
    from dp_accounting import get_epsilon_gaussian

    site = {"devices.file": table(tmp_path / "a.csv", "x,y,power_w -90,0,2 0,40,0.1 200,0,1")}
    mast = {"mast.place": "best", "mast.height-m": 30, "radio.antennas": 2, "strategy": "static"}
    folder, _ = train(tmp_path / "run", BUDGET | AT_ORIGIN | site | mast | {"devices.count": 3, "rounds": 1})
    plan = folder.plan(1)
    range_sq = 30**2 + ((folder.site.positions - plan.path[1]) ** 2).sum(axis=1)
    spent = 1254 * plan.amplitude[:, 0] ** 2 * 2 * np.array([2, 0.1, 1]) * 1e-6 / range_sq / 0.5e-12
    assert folder.rows()[0]["epsilon"] == pytest.approx(get_epsilon_gaussian(spent.max() ** -0.5, 1e-5))


def test_a_budget_that_does_not_bind_changes_nothing(tmp_path):
    weak = {"radio.gain-db": -130}
    free, held = (train(tmp_path / str(len(own)), own | weak)[0] for own in (PRIVATE, BUDGET))
    assert numbers(free) == numbers(held)


def test_a_resumed_run_goes_on_counting_and_an_extended_one_sends_no_more(tmp_path):
    settings = BUDGET | {"faults.dropout": 0.3}
    whole, _ = train(tmp_path / "whole", settings)
    train(tmp_path / "cut", settings, stop_after=1)
    cut, _ = train(tmp_path / "cut", settings)
    assert numbers(cut) == numbers(whole)
    cut.change({"rounds": 5})
    longer, warnings = train(tmp_path / "cut", settings)
    assert [row["epsilon"] for row in longer.rows()[2:]] == [whole.rows()[-1]["epsilon"]] * 3
    assert numbers(longer)[1] == numbers(whole)[1]
    assert any("is spent" in warning for warning in warnings)


@pytest.mark.parametrize("terrain", ["free-space", "suburban"])
@pytest.mark.parametrize(("gain_db", "least_gain_db"), [(-70, 2), (-105, 0.1), (-112, 0)])
def test_uav_joint_beats_its_ordinary_plan_turned_down(
    tmp_path, monkeypatch, gain_db, least_gain_db, terrain
):
    settings = BUDGET | {"strategy": "uav-joint", "rounds": 1, "radio.gain-db": gain_db}
    settings |= {"planner.bias-weight": 1e4, "radio.terrain": terrain}
    (planned,) = train(tmp_path / "planned", settings)[0].rows()
    monkeypatch.setattr(uplink, "best_private_plan", lambda problem, plan, known, turn_down: turn_down(plan))
    (ordinary,) = train(tmp_path / "ordinary", settings)[0].rows()
    assert planned["epsilon"] == pytest.approx(ordinary["epsilon"])
    assert planned["noise_db"] <= ordinary["noise_db"] - least_gain_db + 1e-9
    assert planned["bias_db"] <= ordinary["bias_db"] + 1e-6


@pytest.mark.parametrize("strategy", ["static", "static-repeat", "uav-joint"])
def test_on_a_strong_link_the_noise_is_that_of_one_gaussian_mechanism(tmp_path, strategy):
    """At ε = 4.3772, μ = 1. The mean of 6 signals of norm 1 then has noise of deviation 1/6 in each entry."""
    settings = PRIVATE | {"privacy.epsilon": 4.3772, "strategy": strategy, "rounds": 1}
    zeta = train(tmp_path / "run", settings | {"planner.bias-weight": 1e4})[0].plan(1).zeta
    assert np.sqrt(0.5e-12 * zeta @ zeta) == pytest.approx(1 / 6, rel=1e-3)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"strategy": "error-free"}, "privacy.clip can't serve error-free"),
        ({"strategy": "uav-digital"}, "privacy.clip can't serve uav-digital"),
        ({"strategy": "fedavg"}, "privacy.clip can't serve fedavg"),
        ({"strategy": FedAvg}, "whole reply"),
        ({"strategy": in_turns}, "digital plan"),
        ({"train.model": "tests.toys:with_buffers"}, "buffers, such as 1.running_mean"),
        ({"scheme.name": "random-k"}, "RandomK: it keeps state in device.memory"),
        ({"scheme.name": Hoards}, "Hoards: it keeps state in self"),
        ({"scheme.name": Accumulates}, "Accumulates: it keeps state in self"),
        ({"train.model": "tests.toys:GivesNan"}, "a failure may depend on data"),
        ({"app.dir": "examples/quickstart_pytorch"}, "privacy.clip can't act with app.dir"),
        ({"privacy.clip": None}, "privacy.epsilon needs privacy.clip"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_what_would_void_the_guarantee_is_refused_by_name(tmp_path, more, words):
    with pytest.raises((uavfl.InputError, uavfl.RunError), match=words):
        train(tmp_path / "run", BUDGET | more)


@pytest.mark.parametrize("settings", [{"privacy.clip": 1}, {"attack.kind": "noise"}], ids=str)
def test_over_the_air_refuses_privacy_and_attacks(settings):
    with pytest.raises(uavfl.InputError, match=f"{next(iter(settings))} can't act in over_the_air"):
        uavfl.over_the_air(FedAvg(), settings)


def test_a_stream_stops_moving_the_model_once_the_budget_is_spent(tmp_path):
    settings = {"strategy": "uav-stream", "flight.updates": 2, "server.average-rounds": 1, "rounds": 2}
    folder, _ = train(tmp_path / "run", BUDGET | settings)
    result = uavfl.resume(folder.path, {"rounds": 5}, report=False)
    assert len({row["loss"] for row in result.metrics[1:]}) == 1
