"""A user's whole app, on either API, as the subject of a study."""

import sys

import numpy as np
import pytest

import uavfl

PROJECT = """
[tool.flwr.app.components]
serverapp = "walk:server"
clientapp = "walk:client"

[tool.flwr.app.config]
num-server-rounds = 3
step.size = 0.5
"""
# Node m moves the model towards m + 1, and has m + 1 examples. With four nodes, their weighted mean is 3.
TASK = """
import numpy as np
from flwr.app import *
from flwr.client import NumPyClient
from flwr.clientapp import ClientApp
from flwr.common import ndarrays_to_parameters
from flwr.server import ServerAppComponents, ServerConfig, strategy as older
from flwr.serverapp import ServerApp, strategy as newer
import uavfl

START = np.random.standard_normal(50)

def train(model, context):
    target = context.node_config["partition-id"] + 1
    return model + context.run_config["step.size"] * (target - model), target

def test(model):
    return {"loss": float(np.mean((model - 3) ** 2) / np.mean((START - 3) ** 2)), "start": float(START[0])}
"""
NEWER = """
client, server = ClientApp(), ServerApp()
strategy = newer.FedAvg(fraction_evaluate=0)
strategy = uavfl.over_the_air(strategy)

@client.train()
def fit(message, context):
    model, examples = train(message.content["arrays"]["0"].numpy(), context)
    metrics = MetricRecord({"num-examples": examples, "draw": np.random.rand()})
    return Message(RecordDict({"arrays": ArrayRecord([model]), "metrics": metrics}), reply_to=message)

@server.main()
def main(grid, context):
    evaluate = lambda number, arrays: MetricRecord(test(arrays["0"].numpy()))
    strategy.start(grid, ArrayRecord([START]), context.run_config["num-server-rounds"], evaluate_fn=evaluate)
"""
OLDER = """
class Walker(NumPyClient):
    def fit(self, parameters, config):
        model, examples = train(parameters[0], self.own)
        return [model], examples, {"draw": np.random.rand()}

def client_fn(context):
    walker = Walker()
    walker.own = context
    return walker.to_client()

strategy = older.FedAvg(
    fraction_evaluate=0,
    initial_parameters=ndarrays_to_parameters([START]),
    evaluate_fn=lambda number, arrays, config: (test(arrays[0])["loss"], test(arrays[0])),
    fit_metrics_aggregation_fn=lambda own: {"draw": sum(n * each["draw"] for n, each in own) / 10},
)
strategy = uavfl.over_the_air(strategy)

def server_fn(context):
    config = ServerConfig(context.run_config["num-server-rounds"])
    return ServerAppComponents(strategy=strategy, config=config)

client, server = ClientApp(client_fn), ServerApp(server_fn=server_fn)
"""
BOTH = pytest.mark.parametrize("code", [NEWER, OLDER], ids=["newer", "older"])
QUIET = {"progress": False, "report": False}
WEAK = {"radio.noise-dbm": -70}


def app(folder, code, old="", new=""):
    (folder := folder / "walk").mkdir(parents=True, exist_ok=True)
    (folder / "pyproject.toml").write_text(PROJECT)
    assert old in TASK + code
    (folder / "walk.py").write_text((TASK + code).replace(old, new))
    return {"app.dir": folder, "devices.count": 4, "engine": "inline"}


def compare(folder, settings, strategies="error-free,static", **options):
    return uavfl.compare(None, settings, strategies=strategies, out=folder / "out", **QUIET, **options)


def numbers(result):
    return [{key: row[key] or 0 for key in ("loss", "nmse_db", "train_draw")} for row in result.metrics]


@BOTH
def test_a_sweep_follows_the_closed_form_in_paired_trials(tmp_path, code, capsys):
    sweep = {"app.config": ["step.size=0.5", "step.size=0.1"]}
    result = compare(tmp_path, app(tmp_path, code) | WEAK, trials=2, sweep=sweep)
    assert len(result.metrics) == 2 * 2 * 2 * 3
    for row in result.metrics:
        exact = (1 - float(row["app.config"][-3:])) ** (2 * row["round"])
        assert (row["loss"] == pytest.approx(exact, 1e-5)) == (row["strategy"] == "error-free")
    assert len({(row["trial"], row["start"]) for row in result.metrics}) == 2
    assert len({row["start"] for row in result.metrics}) == 2
    assert len({round(row["train_draw"], 9) for row in result.metrics}) == 2 * 3
    assert [row["trials"] for row in result.summary] == [2] * 4
    assert "Warning" not in capsys.readouterr().err
    assert "walk" not in sys.modules


def test_the_older_servers_nodes_take_turns_in_a_fixed_order(tmp_path):
    """Apps often let the first node make the data for all, so a race would break the pairing."""
    turns = """
import threading
THREADS = set()
def train(model, context):
    THREADS.add(threading.get_ident())
    return model + len(THREADS), 1
def test("""
    settings = app(tmp_path, OLDER, "def test(", turns) | {"devices.count": 12, "rounds": 1}
    result = compare(tmp_path, settings, "error-free")
    with np.load(result.folder / "error-free_trial-0" / "model.npz") as model:
        assert model["0"][0] == pytest.approx(result.metrics[0]["start"] + 1, abs=1e-5)


def test_a_setting_that_is_one_strategys_default_does_not_differ_between_runs(tmp_path, capsys):
    settings = {"rounds": 2, "flight.seconds": 4, "flight.updates": 2, "server.average-rounds": 2}
    compare(tmp_path, app(tmp_path, NEWER) | settings, "static,uav-stream")
    assert "server.average-rounds has no effect" in capsys.readouterr().err


def test_the_two_apis_give_the_same_numbers(tmp_path):
    newer = compare(tmp_path, app(tmp_path, NEWER) | WEAK)
    older = compare(tmp_path / "older", app(tmp_path / "older", OLDER) | WEAK)
    for one, other in zip(numbers(newer), numbers(older), strict=True):
        assert one == pytest.approx(other, abs=1e-5)
    assert "the Flower app walk" in older.report.read_text()


@BOTH
def test_at_equal_time_a_mast_gets_more_rounds(tmp_path, code):
    timed = {"emulated-seconds": 8, "flight.seconds": 4, "flight.slot-seconds": 1}
    result = compare(tmp_path, app(tmp_path, code) | timed, "static,static-repeat")
    assert {row["strategy"]: row["round"] for row in result.metrics} == {"static": 8, "static-repeat": 2}


@BOTH
def test_a_stopped_run_starts_again_and_an_edit_is_noticed(tmp_path, code, capsys):
    def stop(event):
        if event.round == 2 and "static" in event.folder.name:
            event.stop()

    settings = app(tmp_path, code) | WEAK
    assert len(compare(tmp_path, settings, callbacks=[stop]).metrics) == 3 + 2
    app(tmp_path, code + "# Edited\n")
    assert numbers(uavfl.resume(tmp_path / "out", **QUIET)) == numbers(compare(tmp_path / "whole", settings))
    assert "changed during the study" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("np.random.standard_normal", "np.random.default_rng().standard_normal", "pairing is weaker"),
        ("np.random.standard_normal", "np.zeros", "same in every trial"),
        ("air(strategy)", "air(strategy, {'radio.gain-db': 0})", "gives over_the_air radio.gain-db, but"),
        ('{"loss":', '{"accuracy": 83.6, "loss":', "100 times too large"),
        ("    return model +", "    1 / (target - 1)\n    return model +", "ZeroDivisionError"),
    ],
)
def test_what_could_mislead_is_told_and_recorded(tmp_path, capsys, old, new, warning):
    result = compare(tmp_path, app(tmp_path, NEWER, old, new) | {"rounds": 1}, trials=2)
    assert warning in capsys.readouterr().err
    assert warning in (result.folder / "static_trial-1" / "summary.json").read_text()


@pytest.mark.parametrize(
    ("change", "settings", "options", "cause"),
    [
        ((NEWER, "strategy = uavfl.over_the_air(strategy)"), {}, {}, "does not go through the channel"),
        ((OLDER, "strategy = uavfl.over_the_air(strategy)"), {}, {}, "does not go through the channel"),
        ((OLDER, 'context.run_config["num-server-rounds"]', "7"), {}, {}, "Set rounds = 7"),
        ((NEWER, "FedAvg(", "FedAvg(min_available_nodes=9, "), {}, {}, "= 9, but devices.count is 4"),
        ((NEWER, "import uavfl", "import uavfI"), {}, {}, "loading 'walk:server'"),
        ((NEWER,), {"app.dir": "nowhere"}, {}, "there is no .*pyproject.toml"),
        ((NEWER,), {"app.config": "step.sise=1"}, {}, "step.size"),
        ((NEWER,), {"app.config": "num-server-rounds=1"}, {}, "Set rounds"),
        ((NEWER,), {"radio.downlink-snr-db": 10}, {}, "can't act in over_the_air"),
        ((NEWER,), {}, {"strategies": "fedavg"}, "must be a planner"),
        ((NEWER,), {}, {"strategies": "static,static app.dir=none"}, "for all runs or for none"),
        ((NEWER,), {}, {"sweep": {"train.lr": [0.1, 0.2]}}, "can't act on an app"),
        ((NEWER,), {}, {"tune": {"planner.bias-weight": [1, 2]}}, "can't tune"),
    ],
)
def test_a_fault_is_named(tmp_path, change, settings, options, cause):
    with pytest.raises(uavfl.InputError, match=cause):
        compare(tmp_path, app(tmp_path, *change) | settings, **options)


def test_an_older_apps_error_fails_its_run_and_keeps_its_rounds(tmp_path):
    faulty = "strategy.evaluate_fn = lambda number, *_: 1 / (2 - number) and None\ndef server_fn"
    with pytest.raises(uavfl.RunError, match=r"The ServerApp failed\. ZeroDivisionError"):
        compare(tmp_path, app(tmp_path, OLDER, "def server_fn", faulty), "static")
    assert len((tmp_path / "out" / "results.csv").read_text().splitlines()) == 1 + 2
