"""A user's own loss, optimiser and metrics, against plain PyTorch and closed forms."""

import copy
import math
import re
import runpy
import sys

import pytest
import torch
from torch import nn
from torch.nn import functional

from examples import regression
from tests.runs import ROOT, model, numbers, train
from uavfl.core.errors import InputError
from uavfl.server.store.folder import RunFolder

GENERATOR = torch.Generator().manual_seed(0)
X = torch.randn(210, 5, generator=GENERATOR)
Y = X @ torch.randn(5, 3, generator=GENERATOR)
TOKENS = torch.randint(7, (210, 6), generator=GENERATOR)
# The devices come with 20 and 40 examples, and each step takes all. The test's batches are of 100 and 50.
SHARES, TEST = (slice(0, 20), slice(20, 60)), slice(60, None)
SETTINGS = {"strategy": "error-free", "devices.count": 2, "rounds": 2, "train.steps": 3, "train.lr": 0.05}


def seeded(*layers):
    net = nn.Sequential(*layers)
    for parameter in net.parameters():
        nn.init.normal_(parameter, std=0.3, generator=GENERATOR)
    return net


def next_token(logits, targets):
    return functional.cross_entropy(logits.mT, targets)


TASKS = {
    "regression": (X, Y, seeded(nn.Linear(5, 3)), functional.mse_loss),
    "several labels": (X, (Y > 0).float(), seeded(nn.Linear(5, 3)), nn.BCEWithLogitsLoss()),
    "next token": (TOKENS[:, :-1], TOKENS[:, 1:], seeded(nn.Embedding(7, 4), nn.Linear(4, 7)), next_token),
}


def settings_of(inputs, targets, net, loss):
    def data():
        return [(inputs[rows], targets[rows]) for rows in SHARES], (inputs[TEST], targets[TEST])

    return SETTINGS | {"data.name": data, "train.model": net, "train.loss": loss}


def fedavg(inputs, targets, net, loss, make_optimiser, mu=0):
    net = copy.deepcopy(net)
    for _ in range(2):
        states = []
        for rows in SHARES:
            own = copy.deepcopy(net)
            optimiser = make_optimiser(own.parameters(), 0.05)

            def closure(own=own, rows=rows):
                own.zero_grad()
                pairs = zip(own.parameters(), net.parameters(), strict=True)
                distance_sq = sum((now - then.detach()).square().sum() for now, then in pairs)
                total = loss(own(inputs[rows]), targets[rows]) + mu / 2 * distance_sq
                total.backward()
                return total.detach()

            for _ in range(3):
                optimiser.step(closure)
            states.append(own.state_dict())
        net.load_state_dict({name: (states[0][name] + 2 * states[1][name]) / 3 for name in states[0]})
    return net.requires_grad_(False)


def sgd(parameters, lr):
    return torch.optim.SGD(parameters, lr, momentum=0.5)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("name", TASKS)
def test_a_task_trains_and_is_measured_as_in_plain_pytorch(tmp_path, name, batched):
    inputs, targets, _, loss = TASKS[name]
    own = {"train.metrics": lambda outputs, _: {"size": outputs.abs().mean()}, "train.batched": batched}
    folder, warnings = train(tmp_path / "run", settings_of(*TASKS[name]) | own | {"eval-every": 2})
    net, (first, last) = fedavg(*TASKS[name], sgd), folder.rows()
    torch.testing.assert_close(model(folder), net.state_dict())
    assert last["loss"] == pytest.approx(loss(net(inputs[TEST]), targets[TEST]).item(), rel=1e-5)
    assert last["size"] == pytest.approx(net(inputs[TEST]).abs().mean().item(), rel=1e-5)
    assert (list(last)[-1], first["size"], last["accuracy"], warnings) == ("size", None, None, [])
    assert folder.summary()["metrics"] == {"size": last["size"]}


@pytest.mark.parametrize("mu", [0, 2])
@pytest.mark.parametrize("make", [torch.optim.Adam, lambda p, lr: torch.optim.LBFGS(p, lr, max_iter=3)])
def test_an_optimiser_is_made_afresh_for_each_device_and_round(tmp_path, make, mu):
    proximal = {"strategy": "fedprox", "baseline.proximal-mu": mu} if mu else {}
    own = {"train.optimiser": make, "train.batched": True}
    folder, (warning,) = train(tmp_path / "run", settings_of(*TASKS["regression"]) | own | proximal)
    expected = fedavg(*TASKS["regression"], make, mu).state_dict()
    torch.testing.assert_close(model(folder), expected, atol=1e-4, rtol=0)
    assert "one by one: train.optimiser" in warning


@pytest.mark.parametrize(
    "loss",
    [
        "torch.nn:MSELoss",
        lambda outputs, targets: ((outputs - targets) ** 2).mean(),
        lambda outputs, targets: functional.mse_loss(outputs[:, 0], targets),
        lambda outputs, targets: functional.mse_loss(outputs, targets[:, None]),
    ],
)
def test_a_column_of_outputs_never_broadcasts_against_flat_targets(tmp_path, loss):
    net, metrics = seeded(nn.Linear(5, 1)), {"train.metrics": lambda o, t: {"mae": (o - t).abs().mean()}}
    folder, _ = train(tmp_path / "run", settings_of(X, Y[:, 0].double().numpy(), net, loss) | metrics)
    net = fedavg(X, Y[:, :1], net, functional.mse_loss, sgd)
    torch.testing.assert_close(model(folder), net.state_dict())
    assert folder.rows()[-1]["mae"] == pytest.approx((net(X) - Y[:, :1])[TEST].abs().mean().item(), rel=1e-5)


def test_cross_entropy_of_ones_own_is_the_default_task(tmp_path):
    own, default = train(tmp_path / "own", {"train.loss": "torch.nn:CrossEntropyLoss"}), train(tmp_path / "a")
    assert numbers(own[0])[1] == numbers(default[0])[1]
    assert own[0].rows()[-1]["accuracy"] == default[0].rows()[-1]["accuracy"]


@pytest.mark.parametrize("batched", [False, True])
def test_the_built_in_perceptron_fits_itself_to_real_targets(tmp_path, batched):
    own = {"train.model": "mlp", "train.batched": batched, "rounds": 15}
    folder, warnings = train(tmp_path / "run", settings_of(*TASKS["regression"]) | own)
    assert folder.rows()[-1]["loss"] < 0.1 * Y.var()
    assert not warnings


@pytest.mark.parametrize("read", ["eager", "lazy"])
@pytest.mark.parametrize("width", [3, 16])
def test_an_embedding_of_classes_has_no_accuracy(tmp_path, read, width):
    labels = torch.arange(210) % 2
    labels[61] = 2  # Lazy data's sample misses it.
    settings = settings_of(X, labels, seeded(nn.Linear(5, width)), lambda outputs, _: outputs.square().mean())
    folder, _ = train(tmp_path / "run", settings | {"data.read": read})
    assert (folder.rows()[-1]["accuracy"] is None) == (width == 16)


def test_missing_labels_can_be_read_lazily(tmp_path):
    def masked(outputs, targets):
        return ((outputs - targets.nan_to_num()) * targets.isfinite()).square().mean()

    settings = settings_of(X, Y.where(Y > 0, math.nan), seeded(nn.Linear(5, 3)), masked)
    eager, lazy = (train(tmp_path / read, settings | {"data.read": read})[0] for read in ("eager", "lazy"))
    assert numbers(eager) == numbers(lazy)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"train.loss": None}, "set train.loss"),
        ({"train.loss": "mse"}, "module:name, such as torch.nn:MSELoss"),
        ({"train.loss": nn.MSELoss(reduction="none")}, "tensor of one number"),
        ({"train.loss": lambda outputs, targets: outputs.detach().mean()}, "does not require grad"),
        ({"train.loss": nn.Bilinear(1, 1, 1)}, "parameters of its own"),
        ({"train.optimiser": torch.optim.SGD([torch.ones(1)])}, r"function of \(parameters, lr\)"),
        ({"train.optimiser": lambda _, lr: torch.optim.SGD([torch.ones(1)])}, "parameters that it is given"),
        ({"train.metrics": functional.l1_loss}, "must return a dict"),
        ({"train.metrics": lambda outputs, _: {"all": outputs}}, "'all' must be one number"),
        ({"train.metrics": lambda *_: {"accuracy": 93.0}}, "from 0 to 1"),
        ({"train.metrics": lambda *_: {"loss": 1}}, "Rename it"),
        ({"train.metrics": lambda *_: {"nmse_db": 1}}, "Rename it"),
        ({"train.metrics": lambda *_: {"=A1": 1}}, "starting with a letter"),
        (
            {"train.metrics": lambda o, t: {"a": (o - t).abs().mean(), "b": (o[:, 0] - t).abs().mean()}},
            "every output against every target",
        ),
        ({"data.name": lambda: [(X, Y[:, :1]), (X, Y[:, 0])]}, r"the shapes \(1,\) and \(\)"),
        ({"data.name": lambda: [(X, Y[:, 0])] * 2, "data.split": "dirichlet"}, "needs one class number"),
    ],
)
@pytest.mark.filterwarnings("ignore:Using a target size")
def test_a_task_that_cannot_work_is_refused_with_the_cause(tmp_path, settings, cause):
    with pytest.raises(InputError, match=cause):
        train(tmp_path / "run", settings_of(X, Y[:, 0], nn.Linear(5, 1), functional.mse_loss) | settings)


@pytest.fixture
def script(tmp_path, monkeypatch, capsys, no_figures):
    """Return a function that runs a short example as a script, and returns its run and what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(name):
        file = ROOT / "examples" / name
        assert len(file.read_text().splitlines()) < 40
        runpy.run_path(str(file), run_name="__main__")
        return RunFolder(*(tmp_path / "runs").iterdir()), capsys.readouterr().out

    return run


def test_the_regression_example_reaches_least_squares(script):
    folder, output = script("regression.py")
    learnt = model(folder)
    assert float(re.search(r"off by (\S+) at most", output)[1]) <= 1e-3
    design = torch.cat([regression.X, torch.ones(1200, 1)], dim=1)[:1000].double()
    best = torch.linalg.solve(design.T @ design, design.T @ regression.Y[:1000].double())[:, 0]
    assert torch.cat([learnt["weight"][0], learnt["bias"]]).numpy() == pytest.approx(best.numpy(), abs=1e-3)


def test_the_character_example_nears_the_entropy_of_its_text(script):
    folder, output = script("characters.py")
    final = folder.rows()[-1]
    assert output.startswith(f"{final['loss']:.2f} nats a character")
    entropy = math.log(10) / 5  # One of ten words, in five characters on average with its space.
    assert entropy < final["loss"] < 1.25 * entropy
