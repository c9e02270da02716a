"""The loss and the metrics are those of the whole test set, and ignored labels are no fault."""

import pytest
import torch
from torch import nn
from torch.nn import functional
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import DataLoader

from tests.client.plain import SETTINGS, assert_trains, fedavg, seeded
from tests.runs import model, train
from uavfl.client import evaluation

X = seeded(torch.randn, 250, 4)
Y = (torch.arange(250) >= 248).long()  # Only the last batch has both classes.
BLANK = torch.where(torch.arange(250) < 120, -100, torch.arange(250) % 2)


def measured(path, data, net, **settings):
    """Return the last row, the warnings, and the final model."""
    own = {f"train.{key}": value for key, value in settings.items()}
    folder, warnings = train(path, SETTINGS | {"data.name": lambda: (data, data), "train.model": net} | own)
    net.load_state_dict(model(folder))
    return folder.rows()[-1], warnings, net.requires_grad_(False)


def metrics(outputs, targets):
    scores = outputs[:, 1] - outputs[:, 0]
    ahead = scores[targets == 1, None] > scores[targets == 0]
    return {"auc": ahead.sum().item() / ahead.numel(), "worst": scores.max().item()}


def test_metrics_see_every_example_at_once_and_change_no_other_figure(tmp_path):
    row, warnings, net = measured(tmp_path / "own", (X, Y), seeded(nn.Linear, 4, 2), metrics=metrics)
    assert ({name: row[name] for name in ("auc", "worst")}, warnings) == (
        pytest.approx(metrics(net(X), Y)),
        [],
    )
    assert row["loss"] == measured(tmp_path / "plain", (X, Y), seeded(nn.Linear, 4, 2))[0]["loss"]


@pytest.mark.parametrize(
    ("labels", "loss"),
    [
        (Y, nn.CrossEntropyLoss(torch.tensor([1.0, 50.0]))),
        (BLANK, nn.CrossEntropyLoss()),
        (Y, lambda outputs, targets: functional.cross_entropy(outputs, targets).sqrt()),
    ],
)
def test_a_loss_is_that_of_the_whole_set(tmp_path, labels, loss):
    row, warnings, net = measured(tmp_path / "run", (X, labels), seeded(nn.Linear, 4, 2), loss=loss)
    assert (row["loss"], warnings) == (pytest.approx(loss(net(X), labels).item()), [])


def test_accuracy_leaves_out_what_the_loss_ignores(tmp_path):
    labels = torch.arange(250) % 3
    loss = nn.CrossEntropyLoss(ignore_index=0)
    row, _, net = measured(tmp_path / "run", (X, labels), seeded(nn.Linear, 4, 3), loss=loss)
    assert row["accuracy"] == pytest.approx((net(X).argmax(1) == labels)[labels > 0].double().mean().item())


class Penalised(nn.Linear):
    def forward(self, inputs):
        outputs = super().forward(inputs)
        self.penalty = outputs.square().mean()
        return {"classes_first": outputs.T, "penalty": self.penalty, "weight": self.weight}


@pytest.mark.parametrize("is_kept", [False, True])
def test_outputs_are_joined_whatever_their_layout_and_a_kept_penalty_is_each_batchs_own(tmp_path, is_kept):
    net = seeded(Penalised, 4, 2)

    def loss(outputs, targets):
        penalty = net.penalty if is_kept else outputs["penalty"]
        return (
            functional.cross_entropy(outputs["classes_first"].T, targets) + penalty + outputs["weight"].norm()
        )

    row, warnings, _ = measured(tmp_path / "run", (X, Y), net, loss=loss)
    assert (row["loss"], len(warnings)) == (pytest.approx(loss(net(X), Y).item()), is_kept)


@pytest.mark.parametrize("padding", [-100, 3])
def test_tokens_that_are_padded_batch_by_batch_all_count_alike(tmp_path, padding):
    def pad(rows):
        return pad_sequence(rows, True), pad_sequence([row % 3 for row in rows], True, padding)

    def loss(logits, targets):
        return functional.cross_entropy(logits[:, :-1].mT, targets[:, 1:], ignore_index=padding)

    def metrics(logits, _):
        return {"all": logits.mean(), "last": logits[:, -1].mean()}

    texts = [torch.arange(i, 2 * i + 2) % 7 for i in range(14)]
    loader, net = DataLoader(texts, 4, collate_fn=pad), seeded(nn.Embedding, 7, 3)
    row, (warning,), _ = measured(tmp_path / "run", loader, net, loss=loss, metrics=metrics)
    inputs, targets = pad(texts)
    assert row["loss"] == pytest.approx(loss(net(inputs), targets).item())
    assert row["all"] == pytest.approx(torch.cat([net(x).ravel() for x, _ in loader]).mean().item())
    assert row["last"] == pytest.approx(torch.cat([net(x)[:, -1] for x, _ in loader]).mean().item())
    assert "differ in length: last." in warning


def test_a_lone_last_example_of_a_model_that_squeezes_is_measured_with_the_rest(tmp_path):
    def rmse(outputs, targets):
        return functional.mse_loss(outputs, targets).sqrt()

    net = seeded(nn.Linear, 4, 1)
    net.register_forward_hook(lambda _, __, outputs: outputs.squeeze())
    row, warnings, _ = measured(tmp_path / "run", (X[:201], X[:201, 0]), net, loss=rmse)
    assert (row["loss"], warnings) == (pytest.approx(rmse(net(X[:201]), X[:201, 0]).item()), [])


def test_outputs_too_large_to_hold_are_averaged_by_batch_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(evaluation, "MOST_BYTES", 2000)
    labels, loss = BLANK.where(torch.arange(250) < 100, Y), nn.CrossEntropyLoss()
    row, (warning,), net = measured(tmp_path / "run", (X, labels), seeded(nn.Linear, 4, 2), loss=loss)
    assert row["loss"] == pytest.approx(loss(net(X), labels).item())
    assert warning.startswith("Averaged over the test set's batches")


@pytest.mark.parametrize(
    "settings", [{}, {"train.batched": True}, {"train.optimiser": torch.optim.Adam}], ids=str
)
def test_a_batch_of_ignored_labels_is_a_step_as_in_plain_pytorch(tmp_path, settings):
    """The first device has one such batch after a sound one, and the second has no other."""
    rows, net = list(zip(X, BLANK, strict=True)), seeded(nn.Linear, 4, 2)
    parts = [DataLoader(rows, batch_sampler=own) for own in ([[200, 201], [0, 1]], [[2, 3], [4, 5]])]
    expected = fedavg(net, parts, (4, 4), make=settings.get("train.optimiser"))
    own = settings | {"train.loss": nn.CrossEntropyLoss()}
    row, warnings = assert_trains(tmp_path / "run", (parts, rows), net, expected, own)
    assert (row["devices"], warnings) == (2, [])


def test_the_perceptron_has_a_score_for_each_class_that_is_not_ignored(tmp_path):
    own = {"data.name": lambda: [(X, BLANK)] * 2, "train.model": "mlp", "train.loss": nn.CrossEntropyLoss()}
    assert model(train(tmp_path / "run", own | {"rounds": 1})[0])["3.bias"].shape == (2,)
