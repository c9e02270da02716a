"""Several inputs, inputs by name, and complex numbers reach a model as in plain PyTorch."""

from collections import namedtuple

import pytest
import torch
from torch import nn
from torch.nn import functional
from torch.utils.data import DataLoader, StackDataset, default_collate

from tests.client.plain import SETTINGS, assert_trains, fedavg, seeded
from tests.runs import train
from uavfl.core.errors import InputError

X, TOKENS = seeded(torch.randn, 40, 3), seeded(torch.randint, 5, (40, 3))
Y, MASK = (X[:, 0] > 0).long(), X > -0.5
SHARES, TEST = (slice(0, 8), slice(8, 20)), slice(20, 40)
Swapped = namedtuple("Swapped", "tokens x")


class Two(nn.Module):
    def __init__(self):
        super().__init__()
        self.embed, self.out = nn.Embedding(5, 1), nn.Linear(3, 2)

    def forward(self, x, tokens=None):
        return self.out(x if tokens is None else x * self.embed(tokens)[..., 0])


class Unpacking(Two):
    def forward(self, pair):
        x, tokens = pair
        return super().forward(x, tokens)


class OfBatch(Two):
    def forward(self, batch):
        return super().forward(batch.get("x"), batch["tokens"])


class OfAnyName(Two):
    def forward(self, **inputs):
        return super().forward(inputs["x"], inputs.get("tokens"))


class Optional(Two):
    def forward(self, embeddings=None, *, tokens=None, x=None):
        return super().forward(x, tokens)


def named(x, tokens, y):
    return [{"label": c, "tokens": b, "x": a} for a, b, c in zip(x, tokens, y, strict=True)]


FORMS = {
    "rows": (Two, lambda x, tokens, y: list(zip(zip(x, tokens, strict=True), y, strict=True))),
    "columns": (Two, lambda x, tokens, y: ((x, tokens.numpy()), y)),
    "loader": (Two, lambda x, tokens, y: DataLoader(StackDataset(StackDataset(x, tokens), y), 4)),
    "one tuple": (Unpacking, lambda x, tokens, y: ((x, tokens), y)),
    "named tuple": (Two, lambda x, tokens, y: (Swapped(tokens, x), y)),
    "dict rows": (Two, named),
    "dict columns": (Two, lambda x, tokens, y: {"tokens": tokens, "features": x, "y": y}),
    "dict and label": (Two, lambda x, tokens, y: ({"tokens": tokens, "x": x}, y)),
    "collated dict": (Two, lambda *own: DataLoader(named(*own), 4, collate_fn=lambda r: default_collate(r))),
    "one dict": (OfBatch, named),
    "any name": (OfAnyName, named),
    "optional": (Optional, named),
}


@pytest.mark.parametrize(
    ("name", "settings"),
    [(name, {}) for name in FORMS]
    + [(name, {"train.batched": True}) for name in ("rows", "dict rows")]
    + [(name, {"data.read": "lazy"}) for name in ("columns", "dict columns")],
    ids=str,
)
def test_every_input_reaches_the_model(tmp_path, name, settings):
    make, form = FORMS[name]
    *parts, test = (form(X[rows], TOKENS[rows], Y[rows]) for rows in (*SHARES, TEST))
    batches = [[((X[rows], TOKENS[rows]), Y[rows])] for rows in SHARES]
    expected = fedavg(seeded(Two), batches, (8, 12), lambda net, inputs: net(*inputs))
    row, warnings = assert_trains(tmp_path / "run", (parts, test), seeded(make), expected, settings)
    loss = functional.cross_entropy(expected(X[TEST], TOKENS[TEST]), Y[TEST])
    assert (row["loss"], warnings) == (pytest.approx(loss.item()), [])


@pytest.mark.parametrize("arrange", [tuple, lambda x: tuple((float(number),) for number in x)])
def test_a_tuple_is_one_input_to_a_model_that_takes_it_so(tmp_path, arrange):
    rows = [(arrange(x), y) for x, y in zip(X, Y, strict=True)]
    net = nn.Sequential(nn.Flatten(), seeded(nn.Linear, 3, 2))
    expected = fedavg(net, [[(X[share], Y[share])] for share in SHARES], (8, 12))
    assert_trains(tmp_path / "run", ([rows[share] for share in SHARES], rows), net, expected)


def run(path, rows, net, test=None, **settings):
    return train(path, SETTINGS | {"data.name": lambda: (rows, test or rows), "train.model": net} | settings)


@pytest.mark.parametrize("net", [Two, "mlp"])
def test_a_key_that_does_not_reach_the_model_is_named(tmp_path, net):
    rows = [row | {"file": "a.png", "boxes": [0] * i} for i, row in enumerate(named(X, TOKENS, Y))]
    rows[7]["weight"] = 2
    folder, (warning,) = run(tmp_path / "run", rows, net, named(X, TOKENS, Y))
    assert ("'tokens', " * (net == "mlp") + "'file', 'boxes', 'weight'.") in warning.partition(": ")[2]
    assert warning in folder.summary()["notes"]


@pytest.mark.parametrize(
    ("rows", "net", "cause"),
    [
        ([{"x": X[i], "tokens": [1] * i, "y": i} for i in (0, 1)], Two, "'tokens'.*differ in shape"),
        ([{"ids": X[i], "mask": MASK[i], "y": i} for i in (0, 1)], Two, "keys 'ids', 'mask'.*'x'"),
        ([{"ids": X[i], "mask": MASK[i], "y": i} for i in (0, 1)], "mlp", "takes one input"),
        (list(zip(X, TOKENS, Y, strict=True)), Two, r"3 items.*\(\(a, b\), label\)"),
    ],
)
def test_inputs_that_cannot_reach_the_model_are_refused(tmp_path, rows, net, cause):
    with pytest.raises(InputError, match=cause):
        run(tmp_path / "run", rows, net)


Z = seeded(torch.randn, 40, 2, dtype=torch.cdouble)


class Equaliser(nn.Linear):
    def forward(self, received):
        return torch.complex(*super().forward(torch.view_as_real(received).flatten(1)).chunk(2, dim=1))


def squared_error(outputs, targets):
    return (outputs - targets).abs().square().mean()


@pytest.mark.parametrize("settings", [{}, {"data.read": "lazy"}, {"train.batched": True}], ids=str)
def test_complex_inputs_and_targets_stay_complex(tmp_path, settings):
    *parts, test = ((Z[rows].numpy(), 0.5j * Z[rows].conj()) for rows in (*SHARES, TEST))
    net, batches = seeded(Equaliser, 4, 4), [[(Z[s].cfloat(), 0.5j * Z[s].conj().cfloat())] for s in SHARES]
    expected, own = fedavg(net, batches, (8, 12), loss=squared_error), {"train.loss": squared_error}
    row, _ = assert_trains(tmp_path / "run", (parts, test), net, expected, own | settings)
    assert row["loss"] == pytest.approx(squared_error(expected(Z[TEST].cfloat()), test[1]).item())


def test_the_perceptron_learns_from_and_gives_imaginary_parts(tmp_path):
    own = {"train.loss": squared_error, "train.epochs": 30}
    folder, _ = run(tmp_path / "run", (Z, 1j * Z.imag), "mlp", **own)
    assert folder.rows()[-1]["loss"] < 0.05 * Z.imag.var()


@pytest.mark.parametrize(
    "settings",
    [
        {"train.loss": lambda outputs, targets: (outputs - targets).square().mean()},
        {"train.loss": squared_error, "train.metrics": lambda outputs, _: {"mean": outputs.numpy().mean()}},
    ],
)
def test_a_complex_figure_is_refused(tmp_path, settings):
    with pytest.raises(InputError, match="real number"):
        run(tmp_path / "run", (Z, Z), "mlp", **settings)
