"""Every strategy that Flower exports, against a plain Flower app with the mod that it needs."""

import inspect

import numpy as np
import pytest
import torch
from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp, mod
from flwr.serverapp import strategy as flower
from torch.nn import functional

from tests.client import zoo
from tests.runs import model, numbers, train
from uavfl.client.data.splits import split
from uavfl.client.settings import DataSettings
from uavfl.core.errors import InputError, RunError
from uavfl.server.grids.inline import InlineGrid

DEVICES = 7
SETTINGS = {"devices.count": DEVICES, "data.name": zoo.SETS["tensors"], "train.model": zoo.MODELS["Plain"]}
EXPORTED = [
    name
    for name in flower.__all__
    if issubclass(kind := getattr(flower, name), flower.Strategy) and not inspect.isabstract(kind)
]
RUNNABLE = [name for name in EXPORTED if "Xgb" not in name]
ARGUMENTS = {
    "Bulyan": {"num_malicious_nodes": 1},
    "FedAvgM": {"server_momentum": 0.7},
    "FedProx": {"proximal_mu": 1.0},
    "MultiKrum": {"num_nodes_to_select": 3},
    "QFedAvg": {"client_learning_rate": 0.05},
}


def build(name, noise=0.0):
    if not name.startswith("Differential"):
        return getattr(flower, name)(**ARGUMENTS.get(name, {}))
    norm = "clipping_norm" if "Fixed" in name else "initial_clipping_norm"
    return getattr(flower, name)(flower.FedAvg(), noise, num_sampled_clients=DEVICES, **{norm: 0.05})


def plain_app(strategy, mods=(), rounds=3):
    app, shares = (
        ClientApp(mods=list(mods)),
        split(zoo.LABELS[zoo.TRAIN].numpy(), [0] * DEVICES, DataSettings(), 0),
    )

    @app.train()
    def fit(message, context):
        net, share = zoo.Plain(), shares[context.node_config["partition-id"]]
        net.load_state_dict(message.content["arrays"].to_torch_state_dict())
        config, anchors, losses = (
            message.content["config"],
            [p.detach().clone() for p in net.parameters()],
            [],
        )
        optimiser = torch.optim.SGD(net.parameters(), lr=config.get("lr", 0.05), momentum=0.5)
        for _ in range(2):
            optimiser.zero_grad()
            losses.append(functional.cross_entropy(net(zoo.IMAGES[share]), zoo.LABELS[share]))
            distance_sq = sum(
                ((p - anchor) ** 2).sum() for p, anchor in zip(net.parameters(), anchors, strict=True)
            )
            (losses[-1] + config.get("proximal-mu", 0) / 2 * distance_sq).backward()
            optimiser.step()
        metrics = MetricRecord({"num-examples": len(share), "train_loss": sum(losses).item() / 2})
        return Message(
            RecordDict({"arrays": ArrayRecord(net.state_dict()), "metrics": metrics}), reply_to=message
        )

    strategy.configure_evaluate = lambda *_: []
    result = strategy.start(InlineGrid(app, DEVICES), ArrayRecord(zoo.MODELS["Plain"]().state_dict()), rounds)
    return {name: tensor.float() for name, tensor in result.arrays.to_torch_state_dict().items()}


@pytest.mark.parametrize("name", RUNNABLE)
def test_it_gives_what_a_plain_flower_app_gives(tmp_path, name):
    mods = [mod.fixedclipping_mod if "Fixed" in name else mod.adaptiveclipping_mod] * ("ClientSide" in name)
    folder, warnings = train(tmp_path / "run", SETTINGS | {"strategy": lambda: build(name)})
    torch.testing.assert_close(model(folder), plain_app(build(name), mods), atol=1e-4, rtol=1e-4)
    assert not warnings


class Overshooting(flower.FedAvg):
    def aggregate_train(self, server_round, replies):
        arrays, metrics = super().aggregate_train(server_round, replies)
        return ArrayRecord(
            {
                name: 1.1 * tensor - 0.9 * ("var" in name)
                for name, tensor in arrays.to_torch_state_dict().items()
            }
        ), metrics


@pytest.mark.parametrize("name", [*RUNNABLE, "Overshooting"])
def test_buffers_are_not_weights(tmp_path, name):
    strategy = Overshooting if name == "Overshooting" else lambda: build(name, 50 if "Fixed" in name else 0.1)
    settings = SETTINGS | {"strategy": strategy, "train.model": zoo.MODELS["batch_normed"]}
    whole, warnings = train(tmp_path / "whole", settings)
    assert model(whole)["1.num_batches_tracked"] == 3 * 2
    assert model(whole)["1.running_var"].min() >= 0.9**6
    assert not warnings
    if name.startswith(("Differential", "QFed")):
        train(tmp_path / "cut", settings, stop_after=1)
        assert numbers(train(tmp_path / "cut", settings)[0]) == numbers(whole)


def test_clipping_on_the_client_is_clipping_on_the_server(tmp_path):
    client, server = (
        numbers(
            train(
                tmp_path / side,
                SETTINGS | {"strategy": build(f"DifferentialPrivacy{side}SideFixedClipping", 1)},
            )[0]
        )
        for side in ("Client", "Server")
    )
    assert client == server


@pytest.mark.parametrize(
    ("strategy", "reason"),
    [
        *((getattr(flower, name), "XGBoost") for name in EXPORTED if name not in RUNNABLE),
        (flower.QFedAvg, "client_learning_rate"),
        (flower.FedAvg(weighted_by_key="size"), "devices report only"),
        (flower.FedAvg(fraction_train=50), "at most 1"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(tmp_path, strategy, reason):
    with pytest.raises(InputError, match=reason):
        train(tmp_path / "run", {"strategy": strategy})


def test_a_run_with_no_model_fails_with_flowers_reason(tmp_path):
    with pytest.raises(RunError, match=r"no model in any round.*Insufficient replies"):
        train(tmp_path / "run", {"strategy": build("Bulyan")})


def test_each_round_without_a_model_is_told(tmp_path):
    folder, warnings = train(
        tmp_path / "run", SETTINGS | {"strategy": build("Bulyan"), "faults.dropout": 0.1, "rounds": 6}
    )
    idle = [row["round"] for row in folder.rows() if row["devices"] < DEVICES]
    assert 0 < len(idle) < 6
    assert [text.split(".")[0] for text in warnings if "no model" in text] == [
        f"The strategy gave no model in round {n}" for n in idle
    ]
    assert "no model in some rounds" in folder.summary()["notes"][0]


class Halving(flower.FedAvg):
    def configure_train(self, server_round, arrays, config, grid):
        config["lr"] = config.get("lr", 0.4) / 2
        return super().configure_train(server_round, arrays, config, grid)


def test_the_config_lasts_from_round_to_round_as_under_flowers_start(tmp_path):
    train(tmp_path / "run", SETTINGS | {"strategy": Halving}, stop_after=1)
    torch.testing.assert_close(
        model(train(tmp_path / "run", SETTINGS | {"strategy": Halving})[0]), plain_app(Halving())
    )


def test_what_a_strategy_does_in_vain_is_told(tmp_path):
    class Scaffold(flower.FedAvg):
        def start(self, *arguments):
            raise NotImplementedError

        def configure_train(self, server_round, arrays, config, grid):
            messages = super().configure_train(server_round, arrays, ConfigRecord({"local-epochs": 9}), grid)
            messages[0].content["control"] = ArrayRecord([np.zeros(1)])
            return messages

    _, warnings = train(tmp_path / "run", {"strategy": Scaffold, "rounds": 1})
    for expected, warning in zip(
        ["Scaffold.start is never", "ignore local-epochs", "ignore control"], warnings, strict=True
    ):
        assert expected in warning
