"""Data that come split by device, and the partitioners of Flower Datasets."""

import sys
from collections import Counter

import numpy as np
import pytest
import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from tests.client.plain import assert_trains, fedavg, seeded
from tests.runs import train
from uavfl.client.data.loading import load_data
from uavfl.client.data.sharing import shares_of
from uavfl.client.settings import DataSettings
from uavfl.core.errors import InputError

# An example's first input is its device.
OWNERS = torch.tensor([0] * 4 + [1] * 2 + [2] * 14)
X, Y = torch.stack([OWNERS, torch.arange(20)], dim=1).float(), torch.arange(20) % 4
FORMS = {
    "pairs": lambda x, y: (x, y),
    "arrays": lambda x, y: [x.numpy(), y.numpy()],
    "datasets": TensorDataset,
    "loaders": lambda x, y: DataLoader(TensorDataset(x, y), 2, shuffle=True),
    "rows": lambda x, y: list(zip(x, y, strict=True)),
}


def split_up(form=TensorDataset):
    return lambda: ([form(X[device == OWNERS], Y[device == OWNERS]) for device in range(3)], (X, Y))


def held(source, devices=3, partitioner=None, seed=0, **settings):
    """Return each device's inputs and labels."""
    objects = {"my:data": source, "my:split": partitioner}
    settings = DataSettings(name="my:data", **{"split": "my:split" if partitioner else "iid"} | settings)
    data = load_data(settings, objects)
    shares = shares_of(data, [0] * devices, settings, seed, objects)
    return [data.train.batch(torch.from_numpy(share), torch.device("cpu")) for share in shares]


@pytest.mark.parametrize("read", ["eager", "lazy"])
@pytest.mark.parametrize("form", FORMS)
def test_each_device_holds_what_it_came_with(form, read):
    expected = [(X[device == OWNERS], Y[device == OWNERS]) for device in range(3)]
    torch.testing.assert_close(held(split_up(FORMS[form]), read=read), expected)


@pytest.mark.parametrize("settings", [{"validation_share": 0.1}, {"train_examples": 18}])
def test_examples_that_are_left_out_change_no_owner(settings):
    shares = held(split_up(), **settings)
    assert [set(inputs[:, 0].tolist()) for inputs, _ in shares] == [{0}, {1}, {2}]
    assert sum(len(labels) for _, labels in shares) == 18


def test_rows_of_tokens_do_not_pass_for_devices():
    rows = list(zip(*torch.arange(60).view(2, 6, 5), strict=True))
    data = load_data(DataSettings(name="my:data"), {"my:data": lambda: (rows, rows)}, "my:loss")
    assert (data.owners, data.train.labels.shape) == (None, (6, 5))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"devices": 4}, "among 3 devices, but there are 4"),
        ({"split": "dirichlet"}, "leave data.split out"),
        ({"train_examples": 2}, "would have no example"),
    ],
)
def test_settings_that_the_split_contradicts_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        held(split_up(), **settings)


def test_a_partitioner_without_its_extra_says_how_to_install_it(tmp_path, monkeypatch):
    for name in ("flwr_datasets", "flwr_datasets.partitioner"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(InputError, match=r"pip install '\.\[datasets\]'"):
        train(tmp_path / "run", {"data.split": "flwr_datasets.partitioner:IidPartitioner"})


@pytest.fixture
def partitioners():
    return pytest.importorskip("flwr_datasets.partitioner", reason="It needs the extra `datasets`.")


def test_a_partitioner_splits_any_data(partitioners):
    def whole():
        return [(X, Y)] * 2

    by_label = partitioners.NaturalIdPartitioner("label")
    assert sorted(labels.tolist() for _, labels in held(whole, 4, by_label)) == [[k] * 5 for k in range(4)]
    assert not by_label.is_dataset_assigned()
    one, same, other = (held(whole, 4, partitioners.IidPartitioner, seed) for seed in (0, 0, 1))
    assert sorted(row for inputs, _ in one for row in inputs[:, 1].tolist()) == list(range(20))
    assert one[0][0].tolist() == same[0][0].tolist() != other[0][0].tolist()
    with pytest.raises(InputError, match=r"4 partitions, but devices\.count is 3"):
        held(whole, 3, by_label)


def test_a_partitioner_with_its_dataset_trains(partitioners, tmp_path):
    from datasets import Dataset

    def data():
        table = Dataset.from_dict({"features": X.numpy(), "label": Y.numpy(), "writer": OWNERS.numpy()})
        partitioner = partitioners.NaturalIdPartitioner("writer")
        partitioner.dataset = table
        return partitioner, table

    sizes = {tuple(np.unique(inputs["features"][:, 0])): len(labels) for inputs, labels in held(data)}
    assert sizes == {(owner,): count for owner, count in Counter(OWNERS.tolist()).items()}
    folder, _ = train(tmp_path / "run", {"data.name": data, "train.model": "mlp", "devices.count": 3})
    assert "came split by device" in folder.summary()["notes"][0]


@pytest.mark.parametrize("form", [*FORMS, "nothing"])
def test_a_device_without_examples_is_named_and_sits_out(tmp_path, form):
    make = {"loaders": lambda x, y: DataLoader(TensorDataset(x, y))}.get(
        form, FORMS.get(form, FORMS["pairs"])
    )
    parts = [make(X[:6], Y[:6]), make(X[6:], Y[6:])]
    net, empty = seeded(nn.Linear, 2, 4), [] if form == "nothing" else make(X[:0], Y[:0])
    expected = fedavg(net, [[(X[:6], Y[:6])], [(X[6:], Y[6:])]], (6, 14))
    own = {"devices.count": 3, "faults.min-replies": 1}
    row, (warning,) = assert_trains(tmp_path / "run", ([empty, *parts], (X, Y)), net, expected, own)
    assert (row["devices"], warning[-12:]) == (2, " round: d00.")
