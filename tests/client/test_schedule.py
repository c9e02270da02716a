"""The learning rate's schedule, against torch's own schedulers."""

import itertools
import math

import pytest
import torch
from torch import nn
from torch.optim import SGD, Adam, lr_scheduler

import uavfl
from tests.client.plain import assert_trains, fedavg, seeded
from tests.runs import model, numbers, train
from uavfl.core.errors import InputError

X = seeded(torch.randn, 30, 4)
Y = (X[:, 0] > 0).long()
PARTS = [(X[:10], Y[:10]), (X[10:], Y[10:])]
SMALL = {"data.name": lambda: [(X, Y)] * 2, "train.model": seeded(nn.Linear, 4, 2)}


def cosine(rounds):
    optimiser = SGD([torch.ones(1)], 1)
    scheduler = lr_scheduler.CosineAnnealingLR(optimiser, rounds)
    for _ in range(rounds):
        yield scheduler.get_last_lr()[0]
        optimiser.step()
        scheduler.step()


def own_rates(parameters, _):
    weight, bias = parameters
    return Adam([{"params": [weight], "lr": 0.02}, {"params": [bias]}], 0.05)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"strategy": "fedavg"},
        {"train.batched": True},
        {"train.optimiser": own_rates},
        {"train.lr-schedule": lambda number: (0, 2, 0.5)[number - 1]},
    ],
    ids=lambda settings: "".join(settings),
)
def test_a_round_trains_at_its_scheduled_rate(tmp_path, settings):
    factors, net = (0, 2, 0.5) if "train.lr-schedule" in settings else cosine(3), SMALL["train.model"]
    batches = [[part] * 2 for part in PARTS]
    expected = fedavg(net, batches, (10, 20), factors=factors, make=settings.get("train.optimiser"))
    own = {"train.lr-schedule": "cosine", "rounds": 3, "train.epochs": 2} | settings
    assert_trains(tmp_path / "run", (PARTS, (X, Y)), net, expected, own)


def test_over_the_air_a_factor_is_a_lower_rate_and_zero_is_no_step(tmp_path):
    own = SMALL | {"train.model": "mlp", "train.batched": True}
    halved, _ = train(tmp_path / "a", own | {"train.lr-schedule": lambda number: (number < 3) / 2})
    lower, _ = train(tmp_path / "b", own | {"train.lr": 0.025, "rounds": 2})
    torch.testing.assert_close(model(halved), model(lower))


def test_a_resumed_run_goes_on_down_the_cosine(tmp_path):
    own = SMALL | {"train.lr-schedule": "cosine"}
    train(tmp_path / "resumed", own, stop_after=1)
    assert numbers(train(tmp_path / "resumed", own)[0]) == numbers(train(tmp_path / "whole", own)[0])


def test_a_cosine_cannot_be_stretched(tmp_path):
    folder, _ = train(tmp_path / "run", SMALL | {"train.lr-schedule": "cosine"}, stop_after=1)
    with pytest.raises(InputError, match="lr-schedule ends at round"):
        uavfl.resume(folder.path, {"rounds": 50}, progress=False)


def warming_up(parameters, lr):
    return lr_scheduler.LambdaLR(SGD(parameters, lr), lambda step: step / 10).optimizer


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"train.optimiser": lambda p, lr: lr_scheduler.StepLR(SGD(p, lr), 1)}, "train.lr-schedule"),
        (
            {"train.optimiser": lambda p, lr: (o := SGD(p, lr), lr_scheduler.StepLR(o, 1))},
            "train.lr-schedule",
        ),
        ({"train.optimiser": "torch.optim.lr_scheduler:StepLR"}, "train.lr-schedule"),
        ({"train.optimiser": warming_up}, "move no weight.*train.lr-schedule"),
        ({"train.lr-schedule": "cosin"}, "cosine"),
        ({"train.lr-schedule": "torch.optim.lr_scheduler:StepLR"}, "a function of the round"),
        ({"train.lr-schedule": lambda number: 2 - number}, "not -1 in round 3"),
        ({"train.lr-schedule": lambda _: math.nan}, "not nan in round 1"),
        ({"train.lr-schedule": lambda number: [1, 1, 1][number]}, "round 3 failed. IndexError"),
        ({"train.lr-schedule": lambda _, calls=itertools.count(1): 1 / next(calls)}, "the round alone"),  # noqa: B008
    ],
)
def test_what_would_not_schedule_is_refused(tmp_path, settings, cause):
    with pytest.raises(InputError, match=cause):
        train(tmp_path / "run", SMALL | settings)
