"""Strategies of `flwr.server.strategy` go over the air, and into our runs, as the Message API's do."""

from functools import partial

import numpy as np
import pytest
from flwr.common import ndarrays_to_parameters, parameters_to_ndarrays
from flwr.server import strategy as older
from flwr.server.strategy import FedAvg
from flwr.serverapp import strategy as newer

import uavfl
from tests import runs
from tests.wrapper import apps
from tests.wrapper.apps import DEAD, IDEAL, NODES
from tests.wrapper.older import START, RawLearner, build, run
from uavfl.server.store.folder import RunFolder

WEAK = {"strategy": "static", "radio.noise-dbm": -75, "devices.count": NODES}


class DropsTheLate(FedAvg):
    def aggregate_fit(self, server_round, results, failures):
        prompt = [(proxy, own) for proxy, own in results if not own.metrics["is_late"]]
        model, _ = super().aggregate_fit(server_round, prompt, failures)
        return model, {"names": "".join(sorted(own.metrics["name"] for _, own in prompt))}


class Rule(FedAvg):
    rule = partial(np.mean, axis=0)

    def aggregate_fit(self, server_round, results, failures):
        models = [parameters_to_ndarrays(own.parameters) for _, own in results]
        return ndarrays_to_parameters([self.rule(layer) for layer in zip(*models, strict=True)]), {}


class Median(Rule):
    rule = partial(np.median, axis=0)


class Stale(Rule):
    """Lets each client's last result stand in for it."""

    def aggregate_fit(self, server_round, results, failures):
        self.last = getattr(self, "last", {}) | {proxy.cid: (proxy, own) for proxy, own in results}
        return super().aggregate_fit(server_round, list(self.last.values()), failures)


STRATEGIES = {
    "a sample": lambda: build(FedAvg, fraction_fit=0.6),
    "a client's model": lambda: build(FedAvg, initial_parameters=None),
    "a failure": lambda: build(FedAvg, {"flat": 2}),
    "no failures": lambda: build(FedAvg, {"flat": 2}, accept_failures=False),
    "too few clients": lambda: build(FedAvg, min_fit_clients=NODES + 1),
    "momentum": lambda: build(older.FedAvgM, server_momentum=0.9),
    "adam": lambda: build(older.FedAdam, tau=0.01),
    "prox": lambda: build(older.FedProx, proximal_mu=1.0),
    "noise": lambda: older.DifferentialPrivacyClientSideFixedClipping(build(FedAvg), 0.1, 1, NODES),
    "equal weights": lambda: build(Rule),
    "stragglers": lambda: build(DropsTheLate),
}


@pytest.mark.parametrize("name", STRATEGIES)
def test_with_no_channel_it_gives_what_the_plain_app_gives(name):
    wrapped = uavfl.over_the_air(STRATEGIES[name](), IDEAL)
    assert isinstance(wrapped, older.Strategy)
    (arrays, history), (expected, plain) = run(wrapped), run(STRATEGIES[name]())
    for own, wanted in zip(arrays, expected, strict=True):
        np.testing.assert_allclose(own, wanted, 0, 1e-5, strict=True)
    np.testing.assert_allclose(history.losses_distributed, plain.losses_distributed, 1e-5)
    assert history.metrics_distributed_fit.get("names") == plain.metrics_distributed_fit.get("names")


def test_both_apis_meet_the_same_channel():
    arrays, history = run(uavfl.over_the_air(build(FedAvg, fraction_evaluate=0), WEAK), RawLearner)
    start = dict(zip(("weight", "bias"), START, strict=True))
    result = apps.run(uavfl.over_the_air(newer.FedAvg(), WEAK), arrays=start)
    errors = dict(history.metrics_distributed_fit["nmse_db"])
    assert errors[1] == result.train_metrics_clientapp[1]["nmse_db"] > -20
    np.testing.assert_allclose(arrays[0], result.arrays["weight"].numpy(), 0, 1e-4)


@pytest.mark.parametrize("kind", [older.FedMedian, older.FedTrimmedAvg, older.Krum, Median, Stale])
def test_what_needs_each_update_is_refused(kind):
    with pytest.raises(uavfl.InputError, match=f"{kind.__name__} can't work over the air"):
        run(uavfl.over_the_air(build(kind), DEAD))


def test_the_record_has_both_tests_and_ends_with_the_last_round(tmp_path):
    def test(number, arrays, config):
        return float(arrays[1][0]), {"accuracy": np.float32(number / 4), "word": "fine"}

    strategy = build(FedAvg, {"flat": 2}, evaluate_fn=test)
    arrays, history = run(uavfl.over_the_air(strategy, IDEAL, tmp_path), rounds=2)
    folder = RunFolder(tmp_path)
    assert folder.is_done
    assert (tmp_path / "report.html").exists()
    assert [row["accuracy"] for row in folder.rows()] == [0.25, 0.5]
    assert folder.rows()[-1]["loss"] == arrays[1][0]
    assert folder.rows()[-1]["nodes_loss"] == history.losses_distributed[-1][1]
    assert {(row["device"], row["cause"]) for row in folder.missing()} == {("2", "flat battery")}
    np.testing.assert_array_equal(np.load(tmp_path / "model.npz")["0"], arrays[0])


def test_an_error_ends_the_record(tmp_path):
    with pytest.raises(ZeroDivisionError):
        run(uavfl.over_the_air(build(FedAvg, evaluate_fn=lambda n, *_: (1 / (2 - n), {})), IDEAL, tmp_path))
    assert RunFolder(tmp_path).summary()["status"] == "failed"


def test_a_time_that_the_server_would_not_keep_is_refused():
    with pytest.raises(uavfl.InputError, match="Set num_rounds = 5"):
        run(uavfl.over_the_air(build(FedAvg), IDEAL | {"emulated-seconds": 5, "flight.slot-seconds": 1}))


def momentum():
    """Its initial parameters are not the run's, nor even of that shape."""
    return older.FedAvgM(server_momentum=0.9, initial_parameters=ndarrays_to_parameters(START))


AIR = {"strategy": "static"}
TWINS = {
    "prox": (older.FedProx(proximal_mu=1.0), newer.FedProx(proximal_mu=1.0)),
    "median": (older.FedMedian(), newer.FedMedian()),
    "momentum": (momentum(), newer.FedAvgM(server_momentum=0.9)),
    "on the air": (
        uavfl.over_the_air(momentum(), AIR),
        uavfl.over_the_air(newer.FedAvgM(server_momentum=0.9), AIR),
    ),
}


@pytest.mark.parametrize("name", TWINS)
def test_in_a_resumed_run_it_trains_as_its_twin_in_the_message_api_does(tmp_path, name):
    old, new = TWINS[name]
    _, warnings = runs.train(tmp_path / "old", {"strategy": old}, stop_after=2)
    folders = [runs.train(tmp_path / key, {"strategy": own})[0] for key, own in (("old", old), ("new", new))]
    for key, tensor in runs.model(folders[0]).items():
        np.testing.assert_allclose(tensor, runs.model(folders[1])[key], 0, 1e-4, err_msg=key)
    assert folders[0].rows()[-1]["nmse_db"] == pytest.approx(folders[1].rows()[-1]["nmse_db"], abs=0.01)
    assert all("initial parameters are replaced" in text for text in warnings)


class Halfway(FedAvg):
    """Steps from its own copy of the model."""

    def __init__(self, start):
        super().__init__(initial_parameters=ndarrays_to_parameters(start))
        self.model = start

    def aggregate_fit(self, server_round, results, failures):
        mean = parameters_to_ndarrays(super().aggregate_fit(server_round, results, failures)[0])
        self.model = [(old + new) / 2 for old, new in zip(self.model, mean, strict=True)]
        return ndarrays_to_parameters(self.model), {}


def test_in_a_run_a_users_copy_of_its_initial_model_becomes_the_runs(tmp_path):
    own, _ = runs.train(tmp_path / "own", {"strategy": Halfway(START)})
    flowers, _ = runs.train(tmp_path / "flower", {"strategy": newer.FedAvgM(server_learning_rate=0.5)})
    assert own.rows()[-1]["loss"] == pytest.approx(flowers.rows()[-1]["loss"], 1e-4)
