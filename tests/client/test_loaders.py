"""What a DataLoader, its collate_fn and its sampler would give in plain PyTorch is what trains."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional
from torch.nn.utils.rnn import pack_sequence, pad_sequence
from torch.utils.data import (
    BatchSampler,
    DataLoader,
    IterableDataset,
    RandomSampler,
    Sampler,
    TensorDataset,
    WeightedRandomSampler,
    default_collate,
)

from tests.client.lazy import Corners
from tests.client.plain import SETTINGS, assert_trains, fedavg, seeded
from tests.runs import numbers, train
from uavfl.client.data.batches import device_batches
from uavfl.client.data.loading import has_fingerprint, load_data
from uavfl.client.data.sharing import shares_of
from uavfl.client.settings import DataSettings, TrainSettings
from uavfl.core.errors import InputError

# Each device's longest text has a length of its own, and the test set's first is the longest of all.
LENGTHS = (
    [2 + i % 3 for i in range(8)] + [3 + i % 5 for i in range(12)] + [30] + [2 + i % 6 for i in range(19)]
)
TEXTS = [(1 + (torch.arange(length) * i) % 5 + 4 * (i % 2), i % 2) for i, length in enumerate(LENGTHS)]
X = torch.stack([torch.arange(40) / 40, torch.arange(40) % 3], dim=1)
Y = torch.arange(40) % 2
ROWS = TensorDataset(X, Y)


class Reader(nn.Module):
    """Its last state depends on how much padding follows a text."""

    def __init__(self):
        super().__init__()
        self.embed, self.out = nn.Embedding(10, 4), nn.Linear(4, 2)
        self.rnn = nn.RNN(4, 4)

    def forward(self, time_first):
        return self.out(self.rnn(self.embed(time_first))[1][0])


class Packed(Reader):
    def forward(self, packed):
        return self.out(self.rnn(packed._replace(data=self.embed(packed.data)))[1][0])


class Bag(Reader):
    def forward(self, tokens, offsets):
        return self.out(functional.embedding_bag(tokens, self.embed.weight, offsets))


class Listed(Reader):
    def forward(self, texts, scale=1):
        return scale * self.out(torch.stack([self.embed(text).mean(0) for text in texts]))


def offsets(texts):
    return torch.cat(texts), torch.tensor([0, *map(len, texts[:-1])]).cumsum(0)


def collating(arrange):
    def collate(rows):
        texts, labels = zip(*sorted(rows, key=lambda row: -len(row[0])), strict=True)
        return arrange(list(texts)), torch.tensor(labels)

    return collate


COLLATES = {Reader: pad_sequence, Packed: pack_sequence, Bag: offsets, Listed: list}


@pytest.mark.parametrize(
    ("make", "read"), [(Reader, "eager"), (Reader, "lazy"), *((make, "auto") for make in COLLATES)]
)
def test_each_batch_is_collated_apart_in_the_layout_of_the_collate_fn(tmp_path, make, read):
    def call(net, inputs):
        return net(*inputs) if make is Bag else net(inputs)

    collate, net = collating(COLLATES[make]), seeded(make)
    parts = [DataLoader(rows, 64, collate_fn=collate) for rows in (TEXTS[:8], TEXTS[8:20])]
    test, expected = DataLoader(TEXTS[20:], 6, collate_fn=collate), fedavg(net, parts, (8, 12), call)
    row, warnings = assert_trains(tmp_path / "run", (parts, test), net, expected, {"data.read": read})
    losses = [functional.cross_entropy(call(expected, x), y, reduction="sum") for x, y in test]
    assert (row["loss"], warnings) == (pytest.approx(sum(losses).item() / 20), [])


def test_devices_that_pad_apart_can_hold_examples_out(tmp_path):
    loaders = [DataLoader(rows, 4, collate_fn=collating(pad_sequence)) for rows in (TEXTS[:8], TEXTS[8:])]
    own = {"data.name": lambda: (loaders, loaders[0]), "train.model": Reader, "data.validation-share": 0.3}
    assert train(tmp_path / "run", SETTINGS | own)[0].is_done


def load(source, **settings):
    return load_data(DataSettings(name="my:data", **settings), {"my:data": lambda: source})


def test_a_collate_fn_that_sorts_does_not_change_whose_label_is_whose():
    loader = DataLoader(TEXTS, 8, collate_fn=collating(pad_sequence))
    assert load((loader, loader)).train.labels.tolist() == [label for _, label in TEXTS]


def test_mixup_in_a_collate_fn_trains_on_shares_of_classes(tmp_path):
    def mix(rows):
        inputs, labels = default_collate(rows)
        shares = functional.one_hot(labels, 2).float()
        return 0.7 * inputs + 0.3 * inputs.mean(0), 0.7 * shares + 0.3 * shares.mean(0)

    parts = [
        DataLoader(TensorDataset(X[rows], Y[rows]), 64, collate_fn=mix) for rows in (slice(9), slice(9, 40))
    ]
    net = seeded(nn.Linear, 2, 2)
    expected = fedavg(net, parts, (9, 31))
    row, _ = assert_trains(tmp_path / "run", (parts, ROWS), net, expected)
    assert row["accuracy"] == (expected(X).argmax(1) == Y).sum().item() / 40


@pytest.mark.parametrize("copies", [1, 2])
def test_a_collate_fn_may_drop_rows_and_repeat_them(tmp_path, copies):
    def collate(rows):
        return default_collate([row for row in rows if row] * copies)

    rows, net = [row if i % 7 else None for i, row in enumerate(ROWS)], seeded(nn.Linear, 2, 2)
    *parts, test = (DataLoader(own, 30, collate_fn=collate) for own in (rows[:10], rows[10:], rows))
    expected, kept = fedavg(net, parts, (10, 30)), torch.arange(40) % 7 > 0
    own = {"train.metrics": lambda outputs, _: {"most": outputs.max()}}
    row, _ = assert_trains(tmp_path / "run", (parts, test), net, expected, own)
    assert row["loss"] == pytest.approx(functional.cross_entropy(expected(X[kept]), Y[kept]).item())
    assert row["most"] == pytest.approx(expected(X[kept]).max().item())


def test_a_collate_fn_draws_afresh_for_each_batch_and_a_resumed_run_draws_the_same(tmp_path):
    draws = []

    def jitter(rows):
        inputs, labels = default_collate(rows)
        draws.extend([noise := torch.rand(()).item()] * (len(rows) == 5))
        return inputs + noise, labels

    data = DataLoader(ROWS, 8, shuffle=True, collate_fn=jitter), ROWS
    own = SETTINGS | {
        "data.name": lambda: data,
        "train.model": seeded(nn.Linear, 2, 2),
        "train.batch-size": 5,
    }
    straight = numbers(train(tmp_path / "straight", own)[0])
    assert len(set(draws)) == len(draws) == 16
    train(tmp_path / "resumed", own, stop_after=1)
    assert numbers(train(tmp_path / "resumed", own)[0]) == straight


def test_a_loaders_dataset_draws_its_transforms_afresh():
    data = load((DataLoader(Corners(8, ["torch"])), Corners(8, ["torch"])))
    one, other = (data.train.batch(slice(None), torch.device("cpu"))[0][:, -1] for _ in range(2))
    assert (one != other).all()


def test_what_can_only_be_drawn_once_is_pointed_out():
    class Noisy(IterableDataset):
        def __iter__(self):
            return ((x + torch.rand(2), y) for x, y in ROWS)

    class OwnIter(DataLoader):
        def __iter__(self):
            return iter([(X, Y)])

    for part in (Noisy(), DataLoader(Noisy()), OwnIter(ROWS)):
        (warning,) = load((part, ROWS)).warnings
        assert "once" in warning


class Fixed(Sampler):
    def __init__(self, order):
        self.order = order

    def __iter__(self):
        return iter(self.order)


ORDERS = ([5, 1, 1, 1, 3, 0], [39, 20, 21, 22, 30, 31, 20, 20])


@pytest.mark.parametrize(
    "loader",
    [
        lambda order: DataLoader(ROWS, 2, sampler=Fixed(order)),
        lambda order: DataLoader(ROWS, batch_sampler=[order[:1], order[1:]]),
        lambda order: DataLoader(ROWS, None, sampler=BatchSampler(Fixed(order), 2, False)),
    ],
)
def test_a_devices_sampler_chooses_its_batches(tmp_path, loader):
    parts, net = [*map(loader, ORDERS)], seeded(nn.Linear, 2, 2)
    assert_trains(tmp_path / "run", (parts, ROWS), net, fedavg(net, parts, (4, 6)), {"train.batch-size": 2})


def drawn(train_set, devices, rounds, training=None, **settings):
    """Return the rows of `ROWS` that the last device trains on, round by round."""
    data, training = load((train_set, ROWS), **settings), training or TrainSettings(steps=50, batch_size=20)
    share = shares_of(data, [0] * devices, DataSettings(), 0, {})[-1]
    batches = (np.concatenate(device_batches(data, share, training, 0, r, devices - 1)) for r in rounds)
    return [(40 * data.train.inputs[rows, 0]).round().long().tolist() for rows in batches]


@pytest.mark.parametrize("is_split", [False, True])
def test_a_weighted_sampler_draws_by_its_weights_and_follows_the_seed(is_split):
    weights = torch.where(Y == 1, 9.0, 1.0) * (torch.arange(40) > 1)
    loader = DataLoader(ROWS, 8, sampler=WeightedRandomSampler(weights, 40, generator=torch.Generator()))
    first, second, again = drawn([ROWS, loader] if is_split else loader, 1 + is_split, (1, 2, 1))
    assert np.mean(Y[first].numpy()) == pytest.approx(0.9, abs=0.03)
    assert min(first) == 2
    assert first == again != second


def test_a_sampler_that_takes_a_few_rows_takes_others_in_each_pass():
    loader = DataLoader(ROWS, 8, sampler=RandomSampler(ROWS, num_samples=8))
    passes = drawn([loader], 1, range(1, 41), TrainSettings(epochs=1))
    assert ({*map(len, passes)}, {*np.ravel(passes)}) == ({8}, {*range(40)})


def test_a_sampler_may_shuffle_its_own_lists_with_its_own_generator():
    class Buckets:
        def __init__(self):
            self.buckets, self.rng = [[0, 1], [2, 3, 4], [5], [6], [7]], np.random.default_rng()

        def __iter__(self):
            self.rng.shuffle(self.buckets)
            return iter(self.buckets)

    first, second, again = drawn(
        [DataLoader(ROWS, batch_sampler=Buckets())], 1, (1, 2, 1), TrainSettings(epochs=2)
    )
    assert first == again != second
    assert sorted(first) == sorted([*range(8)] * 2)


def test_steps_go_on_through_a_fixed_order_and_never_meet_a_held_out_row():
    parts, training = [DataLoader(ROWS, sampler=Fixed(range(40)))], TrainSettings(steps=2, batch_size=5)
    held = (40 * load((parts, ROWS), validation_share=0.25).test.inputs[:, 0]).round().tolist()
    rounds = drawn(parts, 1, (1, 2, 3), training, validation_share=0.25)
    assert np.ravel(rounds).tolist() == [row for row in range(40) if row not in held]


def test_a_sampler_with_a_state_of_its_own_is_refused_and_one_that_cannot_serve_is_named():
    class Counting(Fixed):
        def __iter__(self):
            self.order += 1
            return iter(np.random.default_rng(self.order).permutation(40))

    with pytest.raises(InputError, match="Counting keeps a state"):
        load(([DataLoader(ROWS, sampler=Counting(0))], ROWS))
    assert "sampler, Fixed," in load((DataLoader(ROWS, sampler=Fixed([1, 1, 2])), ROWS)).warnings[0]


def padded(rows):
    texts, labels = zip(*rows, strict=True)
    return pad_sequence(texts, batch_first=True) + torch.randint(2, ()), torch.tensor(labels)


def masked(mask):
    return [{"image": x, "mask": mask * x, "file": "a.png", "label": y} for x, y in ROWS]


# The fingerprints are those that version 0.1.0 stored.
STORED = {
    "ed165cb1ca7b35ed": (DataLoader(TEXTS, 4, shuffle=True, collate_fn=padded), "auto"),
    "b9ed36e05abccb25": (DataLoader(TEXTS, 4, shuffle=True, collate_fn=padded), "lazy"),
    "f389d55169c4b105": (DataLoader(Corners(9, ["torch"]), shuffle=True), "auto"),
    "a8bc687629382e26": (DataLoader(ROWS, batch_sampler=[[1, 1, 2], [7]]), "auto"),
    "6107aee6dc3b4431": (masked(1), "auto"),
    "9dacbbb8362b6cf5": ([((x, 2 * x), y) for x, y in ROWS], "lazy"),
}


@pytest.mark.parametrize("fingerprint", STORED)
def test_a_stored_run_still_knows_its_data(fingerprint):
    part, read = STORED[fingerprint]
    settings = DataSettings(name="my:data", read=read)
    assert has_fingerprint(fingerprint, settings, {"my:data": lambda: (part, part)}, None)
    assert not has_fingerprint(fingerprint, settings, {"my:data": lambda: (Corners(), ROWS)}, None)


def test_every_input_is_part_of_a_fingerprint():
    assert load((masked(1), ROWS)).fingerprint != load((masked(2), ROWS)).fingerprint


class EvenThenOdd(Sampler):
    def __iter__(self):
        return iter([0, 2, 4, 6, 1, 3, 5])


@pytest.mark.parametrize("sampler", [[*EvenThenOdd()], EvenThenOdd()], ids=["list", "class"])
def test_the_test_set_is_collated_in_its_samplers_batches(sampler):
    rows = TensorDataset(torch.arange(7.0)[:, None], torch.arange(7) % 2)
    loader = DataLoader(rows, 2, sampler=sampler, collate_fn=lambda batch: default_collate(batch))
    test = load_data(DataSettings(name="own:data"), {"own:data": lambda: (rows, loader)}).test
    batches = [test.take(places).inputs.flatten().tolist() for places in test.in_batches()]
    assert batches == [inputs.flatten().tolist() for inputs, _ in loader]
