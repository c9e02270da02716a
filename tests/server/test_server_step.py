"""The server's optimiser and its mean of the last models."""

import numpy as np
import pytest
import torch

import uavfl
from tests import toys
from tests.runs import model, numbers, train
from uavfl.strategy.optimiser import Optimiser
from uavfl.strategy.settings import ServerSettings

SMALL = {"train.model": "tests.toys:with_buffers", "devices.count": 2, "radio.gain-db": -80}


@pytest.mark.parametrize(
    ("name", "kind", "options"),
    [("sgd", "SGD", {}), ("momentum", "SGD", {"momentum": 0.9}), ("adam", "Adam", {})],
)
def test_each_optimiser_is_torchs(name, kind, options):
    weights, twin = np.zeros(5), torch.zeros(5, dtype=torch.float64)
    ours = Optimiser(ServerSettings(optimiser=name, lr=0.3))
    theirs = getattr(torch.optim, kind)([twin], lr=0.3, **options)
    for gradient in np.random.default_rng(0).normal(size=(20, 5)) * [1, 1e-3, 1e-8, 0, 100]:
        weights -= ours.step(gradient)
        twin.grad = torch.tensor(gradient)
        theirs.step()
    np.testing.assert_allclose(weights, twin.numpy(), rtol=1e-9)


def test_the_servers_step_moves_the_weights_and_leaves_the_buffers(tmp_path):
    def after_one_round(name, settings):
        return model(train(tmp_path / name, SMALL | {"rounds": 1} | settings)[0])

    initial = uavfl.flower(settings=toys.SETTINGS | SMALL).initial_arrays.to_torch_state_dict()
    plain = after_one_round("plain", {})
    for name, tensor in after_one_round("long", {"server.lr": 3}).items():
        is_weight = name.endswith(("weight", "bias"))
        wanted = initial[name] + 3 * (plain[name] - initial[name]) if is_weight else plain[name]
        torch.testing.assert_close(tensor, wanted)


@pytest.mark.parametrize("strategy", ["static", "fedavg"])
@pytest.mark.parametrize("count", [2, 5])
def test_the_model_saved_and_tested_is_the_mean_of_the_last_ones(tmp_path, strategy, count):
    settings = SMALL | {"strategy": strategy}
    plain = [train(tmp_path / str(rounds), settings | {"rounds": rounds})[0] for rounds in (1, 2, 3)]
    folder, _ = train(tmp_path / "mean", settings | {"server.average-rounds": count})
    last = [model(run) for run in plain[-count:]]
    for name, tensor in model(folder).items():
        stacked = torch.stack([state[name] for state in last])
        torch.testing.assert_close(tensor, stacked.mean(0) if tensor.is_floating_point() else stacked[-1])
    same = [
        ours["loss"] == theirs["loss"] for ours, theirs in zip(folder.rows(), plain[-1].rows(), strict=True)
    ]
    assert same == [True, False, False]


@pytest.mark.parametrize(("strategy", "optimiser"), [("static", "adam"), ("error-free", "momentum")])
def test_moments_and_means_resume_exactly(tmp_path, strategy, optimiser):
    server = {"server.optimiser": optimiser, "server.lr": 0.02, "server.average-rounds": 3}
    settings = SMALL | server | {"strategy": strategy, "rounds": 5, "faults.dropout": 0.4}
    for stop_after in (1, 3, 5, None):
        folder, warnings = train(tmp_path / "cut", settings, stop_after)
        assert not warnings
    assert numbers(folder) == numbers(train(tmp_path / "whole", settings)[0])


def test_adam_at_the_default_step_is_warned_of(tmp_path):
    _, warnings = train(tmp_path / "run", SMALL | {"server.optimiser": "adam", "rounds": 1})
    assert "Try server.lr=0.01" in warnings[0]
