"""A wrapped strategy equals the bare one on an ideal link, and our own runs on a real one."""

import numpy as np
import pytest
from flwr.app import Array, ArrayRecord, ConfigRecord, Error
from flwr.serverapp.strategy import FedAdam, FedAvg, FedAvgM, FedProx, FedYogi
from torch import nn

import uavfl
from tests import toys
from tests.wrapper.apps import DEAD, IDEAL, NODES, assert_same, client, failing, model, run, trained, values
from uavfl.server.grids.inline import InlineGrid
from uavfl.strategy.planners import PLANNERS

STRATEGIES = {
    "FedAvg": FedAvg,
    "FedAvgM": lambda **options: FedAvgM(server_momentum=0.7, **options),
    "FedAdam": FedAdam,
    "FedYogi": FedYogi,
    "FedProx": lambda **options: FedProx(proximal_mu=0.5, **options),
}
SMALL = {"flight.seconds": 24, "flight.slot-seconds": 4, "devices.area-m": 400, "flight.start-x-m": 0}


def normalised_inputs():
    return nn.Sequential(nn.BatchNorm1d(20), nn.Linear(20, 64), nn.ReLU(), nn.Linear(64, 4))


def air(settings, strategy=None, **options):
    return run(uavfl.over_the_air(strategy or FedAvg(), settings), **options)


def figures(result, name):
    return np.array([metrics[name] for metrics in result.train_metrics_clientapp.values()])


@pytest.mark.parametrize("name", STRATEGIES)
@pytest.mark.parametrize("options", [{}, {"fraction_train": 0.6, "weighted_by_key": "trust"}])
def test_an_ideal_link_changes_nothing(name, options):
    bare = run(STRATEGIES[name](**options), client(failing, mods=[]))
    wrapped = air(IDEAL, STRATEGIES[name](**options), app=client(failing))
    assert_same(wrapped, bare)
    for number, metrics in bare.train_metrics_clientapp.items():
        own = wrapped.train_metrics_clientapp[number]
        assert {key: own[key] for key in metrics} == pytest.approx(dict(metrics))
        assert own.keys() - metrics.keys() == {"devices", "emulated_seconds"}
        assert dict(wrapped.evaluate_metrics_clientapp[number]) == pytest.approx(
            dict(bare.evaluate_metrics_clientapp[number]), abs=1e-5
        )


def test_half_precision_a_mask_and_a_reply_with_part_of_the_model():
    def change(content, device, number):
        content["arrays"]["mask"] = Array(np.array([-np.inf, device], np.float32))
        content["arrays"].pop("frozen", None)

    arrays = model() | {
        "weight": model()["weight"].astype(np.float16),
        "mask": np.array([-np.inf, 0], np.float32),
    }
    with np.errstate(invalid="ignore"):
        assert_same(
            air(IDEAL, app=client(change), arrays=arrays), run(FedAvg(), client(change), arrays), 0.01
        )


def test_the_error_in_the_model_is_the_measured_and_the_predicted_one():
    before, present = {"weight": model(20_000)["weight"]}, [0, 1, 2, 4]
    result = air({"strategy": "static", "radio.gain-db": -70}, app=client(failing), arrays=before, rounds=1)
    updates = np.array([trained(before, m, 1)["weight"] - before["weight"] for m in present], float)
    wanted = np.average(updates, 0, weights=np.add(present, 1))
    miss = result.arrays["weight"].numpy() - before["weight"] - wanted
    metrics = result.train_metrics_clientapp[1]
    assert metrics["devices"] == 4
    assert -20 < metrics["nmse_db"] < -1
    assert metrics["nmse_db"] == pytest.approx(10 * np.log10(np.mean(miss**2) / wanted.var()), abs=1e-3)
    assert metrics["nmse_db"] == pytest.approx(metrics["predicted_nmse_db"], abs=4 * 6.1 / 60_000**0.5)


def test_a_dead_link_delivers_only_the_mean_of_all_entries_and_the_buffers():
    dead, exact = (values(result.arrays) for result in (air(DEAD, rounds=1), run(FedAvg(), rounds=1)))
    moves, true_moves = (
        np.concatenate([after[name] - model()[name] for name in ("weight", "bias", "scale")], axis=None)
        for after in (dead, exact)
    )
    assert moves == pytest.approx(true_moves.mean(), abs=1e-5)
    for name in ("frozen", "norm.running_var", "norm.num_batches_tracked"):
        assert dead[name] == pytest.approx(exact[name], rel=1e-6)


@pytest.mark.parametrize(
    "layer", [[1, 0, 0, 1], [0.9, 0.1, 0.2, 1e-3, np.array(5)]], ids=["Keras", "PyTorch"]
)
def test_a_numbered_variance_gets_no_noise(layer):
    def change(content, device, number):
        content["arrays"]["4"] = Array(np.full(50, 1e-3))
        if len(layer) == 5:
            content["arrays"]["5"] = Array(np.array(6))

    parts = [model()["weight"], *(np.full(50, float(own)) for own in layer[:4]), *layer[4:]]
    app, arrays = client(change), {str(index): part for index, part in enumerate(parts)}
    app_result = air(
        {"strategy": "static", "radio.gain-db": -70}, FedAvg(fraction_evaluate=0), app=app, arrays=arrays
    )
    assert app_result.arrays["4"].numpy() == pytest.approx(1e-3)


def test_a_variance_of_another_name_that_goes_negative_is_warned_of(caplog):
    def change(content, device, number):
        content["arrays"]["spread"] = Array(np.full(50, 1e-4))

    air(
        {"strategy": "static", "radio.gain-db": -70},
        app=client(change),
        arrays=model() | {"spread": np.full(50, 2e-4)},
    )
    assert "part of the array 'spread' negative" in caplog.text


@pytest.mark.parametrize("name", PLANNERS)
def test_every_scheme_gives_the_figures_of_our_own_devices_and_strategy(name):
    link = SMALL | {"strategy": name, "devices.count": 4, "radio.gain-db": -75, "faults.dropout": 0.2}
    link |= {"flight.updates": 2, "flight.pause-seconds": 3, "planner.correlation": "sketch"}
    link |= {"planner.max-iterations": 2, "planner.warm-iterations": 1}
    task = toys.SETTINGS | {
        "train.model": normalised_inputs,
        "server.optimiser": "sgd",
        "server.lr": 1,
    }

    def start(strategy, parts):
        return strategy.start(InlineGrid(parts.client_app, 4), parts.initial_arrays, 2)

    parts, plain = (
        uavfl.flower(settings=task | link),
        uavfl.flower(settings=task | link | {"faults.dropout": 0}),
    )
    own = start(parts.strategy, parts)
    wrapped = start(uavfl.over_the_air(FedAvg(fraction_evaluate=0), link), plain)
    for figure in own.train_metrics_clientapp[1].keys() - {"plan_seconds"}:
        # An unbiased scheme's bias is rounding, at −300 dB or so.
        found, wanted = (figures(result, figure).clip(min=-150) for result in (wrapped, own))
        assert found == pytest.approx(wanted, rel=1e-2), figure
    assert figures(wrapped, "emulated_seconds") == pytest.approx(
        np.cumsum(figures(own, "airtime_seconds") + 3)
    )


class Shuffled(InlineGrid):
    """Its node ids, and the order of its replies, have nothing to do with the partitions."""

    def __init__(self, app, nodes):
        super().__init__(app, nodes)
        for context in self._contexts:
            context.node_config["partition-id"] = (2 * context.node_id + 1) % nodes

    def exchange(self, messages):
        return super().exchange(messages)[::-1]


def test_a_node_is_placed_by_its_partition_and_else_by_its_id(caplog):
    def errors(grid, app):
        strategy = uavfl.over_the_air(FedAvg(), {"strategy": "static"})
        arrays = ArrayRecord({name: Array(own) for name, own in model().items()})
        return figures(strategy.start(grid(app, NODES), arrays, 2), "nmse_db").tolist()

    placed = errors(InlineGrid, client())
    assert errors(Shuffled, client()) == placed
    assert "differs from run to run" not in caplog.text
    assert errors(InlineGrid, client(mods=[])) == placed
    assert errors(Shuffled, client(mods=[])) != placed
    assert "differs from run to run" in caplog.text


def test_a_node_that_diverges_is_left_out_as_one_that_fails():
    def diverging(content, device, number):
        if failing(content, device, number):
            content["arrays"]["bias"] = Array(np.full(7, np.nan))

    assert_same(air(IDEAL, app=client(diverging)), run(FedAvg(), client(failing)))


def test_the_uav_flies_on_through_a_round_that_nobody_answers():
    app = client(lambda content, device, number: Error(0, "asleep") if number == 2 else None)
    result = air(
        SMALL | {"strategy": "uav-tour", "flight.updates": 3, "emulated-seconds": 33}, app=app, rounds=1
    )
    assert figures(result, "devices").tolist() == [5, 0, 5, 5]
    assert figures(result, "emulated_seconds").tolist() == [8, 16, 24, 32]
    assert figures(result, "uav_energy_j").all()


def test_a_second_start_begins_afresh():
    strategy = uavfl.over_the_air(FedAvg(), SMALL | {"strategy": "uav-tour"})
    assert_same(run(strategy), run(strategy), 0)


def test_replies_that_are_gradients_are_warned_of(caplog):
    def change(content, device, number):
        content["arrays"] = ArrayRecord({"bias": Array(np.full(7, 1e-3))})

    class Descent(FedAvg):
        def aggregate_train(self, server_round, replies):
            super().aggregate_train(server_round, replies)
            return None, None

    air(IDEAL)
    assert "gradients" not in caplog.text
    air(IDEAL, Descent(), app=client(change))
    assert "gradients" in caplog.text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"train.lr": 0.1}, "train.lr can't act"),
        ({"data": {"split": "classes"}}, "data.split can't act"),
        ({"server.optimiser": "adam"}, "server.optimiser can't act"),
        ({"strategy": "fedadam"}, "first argument"),
        ({"radio.noise": 1}, "radio.noise-dbm"),
    ],
)
def test_a_setting_that_would_mislead_is_refused_at_once(settings, message):
    with pytest.raises(uavfl.InputError, match=message):
        uavfl.over_the_air(FedAvg(), settings)


def test_an_idle_setting_is_warned_of(caplog):
    assert len(air(IDEAL | {"rounds": 9}).train_metrics_clientapp) == 3
    assert "rounds has no effect" in caplog.text


@pytest.mark.parametrize("thing", [FedAvg, "fedavg", uavfl.over_the_air(FedAvg())])
def test_only_a_bare_strategy_is_wrapped(thing):
    with pytest.raises(uavfl.InputError, match=r"wraps an instance|already"):
        uavfl.over_the_air(thing)


@pytest.mark.parametrize(
    ("record", "key", "value", "message"),
    [
        ("arrays", "bias", Array(np.zeros(8)), r"'bias' of shape \(8,\)"),
        ("arrays", "extra", Array(np.zeros(8)), "no array of that name"),
        ("arrays", "bias", Array(np.zeros(7, complex)), "real numbers"),
        ("metrics", "num-examples", -1, "from 0 up"),
        ("metrics", "partition-id", 5, "devices 0 to 4"),
        ("metrics", "partition-id", 0, "the same partition-id"),
        (None, "more", ArrayRecord(), "one ArrayRecord"),
    ],
)
def test_a_reply_that_cannot_be_sent_is_named(record, key, value, message):
    def change(content, device, number):
        content["metrics"]["partition-id"] = device
        if device == 2:
            (content[record] if record else content)[key] = value

    with pytest.raises(uavfl.InputError, match=message):
        air(IDEAL, app=client(change, mods=[]))


def test_the_nodes_must_be_as_many_as_the_devices():
    with pytest.raises(uavfl.RunError, match="each of 4 devices, not 5"):
        air(IDEAL | {"devices.count": 4})


def test_nodes_must_be_sent_one_model():
    class Personal(FedAvg):
        def configure_train(self, server_round, arrays, config, grid):
            other = ArrayRecord({**arrays, "bias": Array(np.zeros(7))})
            first = super().configure_train(server_round, arrays, config, grid)
            return [first[0], super().configure_train(server_round, other, ConfigRecord(), grid)[1]]

    with pytest.raises(uavfl.InputError, match="different models"):
        air(IDEAL, Personal())
