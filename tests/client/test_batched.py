import random

import numpy as np
import pytest
import torch
from torch import nn

from tests import toys
from tests.runs import model, numbers, train
from uavfl.client.data.batches import draw_batches
from uavfl.client.data.splits import split
from uavfl.client.settings import DataSettings, TrainSettings

LIGHT = {"train.model": "mlp", "train.batch-size": 16, "faults.dropout": 0.2}
BATCHED = {"train.batched": True}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"strategy": "fedprox", "baseline.proximal-mu": 1},
        {"data.split": "dirichlet", "train.epochs": 2},
        {"data.name": "mnist-sample", "train.model": "cnn", "rounds": 1},
    ],
    ids=str,
)
def test_batched_and_unbatched_agree_to_rounding(tmp_path, settings):
    alone, _ = train(tmp_path / "alone", LIGHT | settings)
    together, warnings = train(tmp_path / "together", LIGHT | settings | BATCHED)
    torch.testing.assert_close(model(together), model(alone), atol=2e-5, rtol=1e-4)
    assert not warnings


@pytest.mark.parametrize("name", ["mlp", "cnn"])
def test_who_shares_a_batch_changes_no_number(tmp_path, name):
    settings = LIGHT | BATCHED | {"data.name": "mnist-sample", "train.model": name, "rounds": 1}
    one, *others = (numbers(train(tmp_path / str(n), settings | {"nodes.count": n})[0]) for n in (1, 2, 6))
    assert others == [one, one]


class Skipping(toys.Net):
    def forward(self, inputs):
        return super().forward(inputs) * (random.choice([1, 1.0001]) if self.training else 1)


@pytest.mark.parametrize("net", [toys.with_buffers, Skipping])
def test_a_model_that_draws_random_numbers_trains_one_by_one(tmp_path, net):
    folder, (warning,) = train(tmp_path / "asked", BATCHED | {"train.model": net})
    assert "one by one: it draws random numbers" in warning
    assert numbers(folder) == numbers(train(tmp_path / "plain", {"train.model": net})[0])


@pytest.mark.parametrize(
    ("count", "size", "sizes"),
    [(10, 4, [4, 4, 2]), (9, 4, [4, 5]), (3, 4, [3]), (1, 4, [1]), (3, 1, [1, 1, 1])],
)
def test_an_epoch_takes_each_example_once(count, size, sizes):
    share = 5 + np.arange(count)
    batches = draw_batches(share, TrainSettings(epochs=2, batch_size=size), np.random.default_rng(0))
    assert list(map(len, batches)) == sizes * 2
    first, second = np.concatenate(batches).reshape(2, -1)
    assert sorted(first) == sorted(second) == share.tolist()
    assert count < 9 or first.tolist() != second.tolist()


def test_a_subset_has_its_size_and_follows_the_seed():
    labels, settings = np.arange(1000) % 10, DataSettings(train_examples=200, split="villages")
    shares, again, other = (split(labels, [0, 0, 1, 1], settings, seed) for seed in (0, 0, 1))
    assert len(np.unique(np.concatenate(shares))) == 200
    assert not set(labels[shares[0]]) & set(labels[shares[2]])
    assert set(np.concatenate(shares)) == set(np.concatenate(again)) != set(np.concatenate(other))


class Summing(nn.Module):
    def __init__(self, **options):
        super().__init__()
        self.embed, self.out = nn.Embedding(9, 4, **options), nn.Linear(4, 2)

    def forward(self, tokens):
        return self.out(self.embed(tokens).sum(1))


@pytest.mark.parametrize(
    "options",
    [{"padding_idx": 0}, {"padding_idx": -9}, {"scale_grad_by_freq": True}, {"max_norm": 2.0}],
    ids=str,
)
def test_an_embedding_trains_alike_though_few_rows_are_padded(tmp_path, options):
    tokens = 1 + torch.arange(1200).view(400, 3) % 8
    tokens[2:5, 1:] = 0
    data = {"data.name": lambda: [(tokens, tokens[:, 0] % 2)] * 2, "train.batch-size": 100, "rounds": 1}
    settings = data | {
        "train.model": lambda: Summing(**options),
        "strategy": "error-free",
        "devices.count": 4,
    }
    together, warnings = train(tmp_path / "together", settings | BATCHED)
    torch.testing.assert_close(model(together), model(train(tmp_path / "alone", settings)[0]))
    assert len(warnings) == ("max_norm" in options)
