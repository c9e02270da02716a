"""Users' models and data against a plain PyTorch FedAvg loop."""

import pytest
import torch
from torch import nn
from torch.nn import functional

from tests.client import zoo
from tests.runs import model, numbers, train
from uavfl.client.data.splits import split
from uavfl.client.settings import DataSettings
from uavfl.core.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:None of the inputs")
# Each step takes all that a device has, so the loop needs only the shares, which are unequal.
SETTINGS = {
    **{"strategy": "error-free", "devices.count": 3, "data.split": "dirichlet", "data.dirichlet-alpha": 2},
    **{"rounds": 2, "train.steps": 3, "train.lr": 0.1, "train.momentum": 0.5, "train.batch-size": 100},
}


def loss_of(net, inputs, labels):
    output = net(inputs.to(next(net.parameters()).dtype))
    if isinstance(net, zoo.FeaturesFirst | zoo.Named):
        output = output[1] if isinstance(output, tuple) else output["logits"]
    output = output[0] if isinstance(output, tuple) else output
    if output.numel() == len(labels):
        right = (output.ravel() > 0) == labels
        return functional.binary_cross_entropy_with_logits(output.ravel(), labels.to(output.dtype)), right
    return functional.cross_entropy(output, labels), output.argmax(dim=1) == labels


def fedavg(make, labels):
    """Return the final state, the test loss and the accuracy."""
    shares = split(labels[zoo.TRAIN].numpy(), [0] * 3, DataSettings(split="dirichlet", dirichlet_alpha=2), 0)
    state = make().state_dict()
    for _ in range(2):
        total = dict.fromkeys(state, 0)
        for share in shares:
            net = make()
            net.load_state_dict(state)
            optimiser = torch.optim.SGD(net.parameters(), lr=0.1, momentum=0.5)
            for _ in range(3):
                optimiser.zero_grad()
                loss_of(net, zoo.IMAGES[share], labels[share])[0].backward()
                optimiser.step()
            for name, tensor in net.state_dict().items():
                total[name] += tensor.double() * len(share) / 60
        state = {
            n: (t if state[n].is_floating_point() else t.round()).to(state[n].dtype) for n, t in total.items()
        }
    net = make()
    net.load_state_dict(state)
    loss, right = loss_of(net.eval(), zoo.IMAGES[zoo.TEST], labels[zoo.TEST])
    return state, loss.item(), right.double().mean().item()


def assert_as_plain(folder, make, labels=zoo.LABELS):
    state, loss, accuracy = fedavg(make, labels)
    rounding = max(2 * torch.finfo(next(make().parameters()).dtype).eps, 1e-5)
    torch.testing.assert_close(model(folder), state, atol=rounding / 2, rtol=rounding)
    assert folder.rows()[-1]["loss"] == pytest.approx(loss, rel=rounding)
    # In half precision, rounding decides between logits that are nearly equal.
    assert folder.rows()[-1]["accuracy"] == pytest.approx(accuracy, abs=0.1 if rounding > 1e-5 else 0)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("name", zoo.MODELS)
def test_a_model_trains_as_in_plain_pytorch(tmp_path, name, batched):
    labels = zoo.LABELS // 2 if name.startswith("one") else zoo.LABELS
    settings = {
        "train.model": zoo.MODELS[name],
        "train.batched": batched,
        "data.name": lambda: [(zoo.IMAGES[rows], labels[rows]) for rows in (zoo.TRAIN, zoo.TEST)],
    }
    folder, warnings = train(tmp_path / "run", SETTINGS | settings)
    assert_as_plain(folder, zoo.MODELS[name], labels)
    if name in ("Plain", "batch_normed", "closure", "one_logit", "double"):
        assert not warnings
    if batched and name in ("gradient_hook", "captured_weight"):
        assert "train.batched can't serve this model" in warnings[0]


@pytest.mark.parametrize("name", zoo.SETS)
def test_data_train_as_in_plain_pytorch(tmp_path, name):
    settings = {"train.model": zoo.MODELS["batch_normed"], "data.name": zoo.SETS[name]}
    assert_as_plain(train(tmp_path / "run", SETTINGS | settings)[0], zoo.MODELS["batch_normed"])


def test_a_model_that_scales_bytes_itself_gets_bytes(tmp_path):
    def scaling():
        net = zoo.MODELS["Plain"]()
        net.register_forward_pre_hook(lambda _, inputs: inputs[0].float() / 255)
        return net

    folder, (warning,) = train(
        tmp_path / "run", SETTINGS | {"train.model": scaling, "data.name": zoo.SETS["byte_images"]}
    )
    assert "from 0 to 255" in warning
    assert_as_plain(folder, zoo.MODELS["Plain"])


@pytest.mark.parametrize("name", ["closure", "gradient_hook", "WarmingUp", "batch_normed"])
@pytest.mark.parametrize("wrap", [lambda net: net, lambda net: lambda: net], ids=["instance", "shared"])
def test_a_users_own_instance_trains_and_is_left_as_it_was(tmp_path, name, wrap):
    net = zoo.MODELS[name]()
    for trial in "ab":
        settings = SETTINGS | {"train.model": wrap(net), "data.name": zoo.SETS["tensors"]}
        assert_as_plain(train(tmp_path / trial, settings)[0], zoo.MODELS[name])
    torch.testing.assert_close(net.state_dict(), zoo.MODELS[name]().state_dict(), atol=0, rtol=0)
    assert net.training


def test_a_lazy_layer_gets_its_shape(tmp_path):
    folder, _ = train(tmp_path / "run", {"train.model": lambda: nn.LazyLinear(4), "rounds": 1})
    assert model(folder)["weight"].shape == (4, 20)


def test_grey_bytes_fit_the_cnn_as_floats_do(tmp_path):
    grey = torch.randint(256, (40, 16, 16), dtype=torch.uint8, generator=torch.Generator().manual_seed(0))
    runs = []
    for inputs in (grey, grey[:, None] / 255):
        settings = {"train.model": "cnn", "data.name": lambda inputs=inputs: [(inputs, zoo.LABELS[:40])] * 2}
        runs.append(numbers(train(tmp_path / str(inputs.ndim), settings | {"rounds": 1})[0]))
    assert runs[0] == runs[1]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"data.split": "dirichlet", "data.dirichlet-alpha": 0.001}, r"dirichlet leaves \d of 6 devices one"),
        ({"train.batch-size": 1}, "train.batch-size is 1"),
    ],
)
def test_one_example_is_refused_for_batch_norm_alone(tmp_path, settings, cause):
    with pytest.raises(InputError, match=cause):
        train(tmp_path / "norm", settings | {"train.model": "tests.toys:with_buffers"})
    assert train(tmp_path / "plain", settings)[0].is_done


def test_probabilities_do_not_pass_for_logits(tmp_path):
    def two_classes():
        return [(zoo.IMAGES, zoo.LABELS // 2)] * 2

    settings = {"data.name": two_classes, "train.model": lambda: nn.Sequential(zoo.Plain(1), nn.Sigmoid())}
    with pytest.raises(InputError, match="sigmoid"):
        train(tmp_path / "one", settings)
    settings["train.model"] = lambda: nn.Sequential(zoo.Plain(2), nn.Softmax(1))
    assert "softmax" in train(tmp_path / "two", settings)[1][0]
