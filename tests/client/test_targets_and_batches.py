"""Several targets, a loader's own batches and ignored labels mean what they do in plain PyTorch."""

from functools import partial

import pytest
import torch
from torch import nn
from torch.nn import functional
from torch.utils.data import DataLoader, Dataset, Sampler, TensorDataset

from tests.client.plain import assert_trains, fedavg, seeded
from tests.runs import model, train
from uavfl.client.data.batches import device_batches
from uavfl.client.data.loading import has_fingerprint, load_data
from uavfl.client.settings import DataSettings, TrainSettings

X = seeded(torch.randn, 40, 4)
Y, HALVES = (X[:, 0] > 0).long(), (slice(20), slice(20, 40))
NET = seeded(nn.Linear, 4, 2)
TEST = (X, Y)


def by_place(outputs, targets):
    return functional.cross_entropy(outputs, targets[0]) + functional.mse_loss(outputs, targets[1])


def by_name(outputs, targets):
    return by_place(outputs, (targets["class"], targets["box"]))


def of_means(outputs, targets):
    """It also runs on stacked targets, where it takes two examples for the two targets."""
    return (outputs[:, 0].mean() - targets[0].mean()) ** 2 + (outputs[:, 1].mean() - targets[1].mean()) ** 2


def halves(rows, size=20, **options):
    return [DataLoader(rows[half], size, **options) for half in HALVES]


@pytest.mark.parametrize("settings", [{}, {"data.read": "lazy"}, {"train.batched": True}], ids=str)
@pytest.mark.parametrize(
    ("target", "loss"),
    [
        (lambda x, y: (y, x[:2]), by_place),
        (lambda x, y: {"class": y, "box": x[:2]}, by_name),
        (lambda x, y: (x[0], x[1]), of_means),
    ],
)
def test_several_targets_reach_the_loss_apart(tmp_path, target, loss, settings):
    rows = [(x, target(x, y)) for x, y in zip(X, Y, strict=True)]
    expected = fedavg(NET, halves(rows), (20, 20), loss=loss)
    row, _ = assert_trains(
        tmp_path / "run", (halves(rows), rows), NET, expected, settings | {"train.loss": loss}
    )
    inputs, targets = next(iter(DataLoader(rows, 40)))
    assert row["loss"] == pytest.approx(loss(expected(inputs), targets).item(), rel=1e-5)


def test_a_tuple_of_targets_is_stacked_for_a_loss_that_takes_nothing_else(tmp_path):
    rows = [(x, tuple(x[:2].tolist())) for x in X]
    expected = fedavg(NET, [[(X[half], X[half, :2])] for half in HALVES], (20, 20), loss=functional.mse_loss)
    own = {"train.loss": nn.MSELoss(), "train.metrics": lambda got, wanted: {"worst": (got - wanted).max()}}
    row, _ = assert_trains(tmp_path / "own", (halves(rows), rows), NET, expected, own)
    assert row["worst"] == pytest.approx((expected(X) - X[:, :2]).max().item(), rel=1e-5)
    built_in = own | {"data.name": lambda: (rows, rows), "train.model": "mlp", "rounds": 1}
    assert model(train(tmp_path / "mlp", built_in)[0])["3.bias"].shape == (2,)


def test_a_stored_run_with_stacked_targets_still_knows_its_data():
    settings, rows = DataSettings(name="my:data"), [(x, tuple(x[:2].tolist())) for x in X]
    stacked = load_data(settings, {"my:data": lambda: [(X, X[:, :2])] * 2}, "my:loss").fingerprint
    assert has_fingerprint(stacked, settings, {"my:data": lambda: (rows, rows)}, "my:loss")


class InOrder(Sampler):
    def __iter__(self):
        return iter(range(20))


def test_drop_last_leaves_out_the_short_batch(tmp_path):
    loaders = halves([*zip(X, Y, strict=True)], 8, sampler=InOrder(), drop_last=True)
    expected = fedavg(NET, loaders, (20, 20))
    assert_trains(tmp_path / "run", (loaders, TEST), NET, expected, {"train.batch-size": 8})


@pytest.mark.parametrize(("count", "sizes"), [(20, [8, 8]), (17, [8, 8]), (5, [5])])
def test_drop_last_holds_for_a_share_of_a_shuffled_loader(count, sizes):
    loader = DataLoader(TensorDataset(X, Y), 4, shuffle=True, drop_last=True)
    data = load_data(DataSettings(name="my:data"), {"my:data": lambda: (loader, TEST)})
    batches = device_batches(
        data, torch.arange(count).numpy(), TrainSettings(epochs=1, batch_size=8), 0, 1, 3
    )
    assert [*map(len, batches)] == sizes


class InBulk(Dataset):
    def __init__(self, half):
        self.inputs, self.labels = X[half], Y[half]

    def __len__(self):
        return len(self.labels)

    def __getitems__(self, indices):
        return [(self.inputs[index], self.labels[index]) for index in indices]


def test_rows_are_fetched_in_bulk_if_a_loader_would(tmp_path):
    loaders = [DataLoader(InBulk(half), 20) for half in HALVES]
    assert_trains(tmp_path / "run", (loaders, TEST), NET, fedavg(NET, loaders, (20, 20)))


def test_ready_made_batches_are_taken_apart(tmp_path):
    loaders = [DataLoader([(X[half], Y[half])], None) for half in HALVES]
    _, warnings = assert_trains(tmp_path / "run", (loaders, TEST), NET, fedavg(NET, loaders, (20, 20)))
    assert ["batch_size=None" in warning for warning in warnings] == [True]


def test_items_that_may_be_batches_or_sequences_are_named():
    loader = DataLoader([*zip(X.split(10), Y.split(10), strict=True)], None)
    data = load_data(DataSettings(name="my:data"), {"my:data": lambda: (loader, loader)}, "my:loss")
    assert (len(data.train), ["as one example" in warning for warning in data.warnings]) == (4, [True])


@pytest.mark.parametrize(
    ("blank", "loss"),
    [
        (-100, functional.cross_entropy),
        (-1, partial(functional.cross_entropy, ignore_index=-1)),
        (255, nn.CrossEntropyLoss(ignore_index=255)),
    ],
)
def test_an_ignored_label_that_is_no_class_leaves_an_accuracy(tmp_path, blank, loss):
    labels = Y.masked_fill(torch.arange(40) % 3 == 0, blank)
    parts = [(X[half], labels[half]) for half in HALVES]
    expected = fedavg(NET, [[part] for part in parts], (20, 20), loss=loss)
    row, _ = assert_trains(tmp_path / "run", (parts, (X, labels)), NET, expected, {"train.loss": loss})
    assert row["accuracy"] == pytest.approx(
        (expected(X).argmax(1) == Y)[labels != blank].double().mean().item()
    )
