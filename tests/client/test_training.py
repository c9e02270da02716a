import copy

import numpy as np
import pytest
import torch
from flwr.app import Array, ConfigRecord, Error, RecordDict
from torch import nn
from torch.nn import functional

from tests import toys
from uavfl.client.arrays import array_of, record_of, tensors_of, view
from uavfl.client.building import build_model
from uavfl.client.data.loading import load_data
from uavfl.client.device import trainer_for
from uavfl.client.messages import answer, local_message, pack_cohort, unpack_cohort
from uavfl.client.models import CNN
from uavfl.client.replies import NOT_FINITE, UPDATE, WANTS_UPDATE, fault_in, reply_content
from uavfl.client.settings import MODELS, ClientSettings, DataSettings, FaultSettings, TrainSettings
from uavfl.client.training import Sgd, descend
from uavfl.core.errors import InputError

BLOBS = DataSettings(name="tests.toys:blobs")


def test_the_cnn_is_the_papers():
    ours = CNN()
    textbook = nn.Sequential(
        *(ours.conv1, nn.ReLU(), nn.MaxPool2d(2), ours.conv2, nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Flatten(), ours.fc1, nn.ReLU(), ours.fc2),
    )
    images = torch.randn(8, 1, 28, 28)
    assert torch.equal(ours(images), textbook(images))
    assert sum(parameter.numel() for parameter in ours.parameters()) == 39_408


@pytest.mark.parametrize("name", MODELS)
def test_the_stated_sizes_are_those_of_the_models(name):
    model = build_model(TrainSettings(model=name), load_data(DataSettings(), {}), 0, {}).module
    assert sum(parameter.numel() for parameter in model.parameters()) == MODELS[name]


@pytest.mark.parametrize("mu", [0, 0.7])
def test_training_is_torchs_sgd_on_the_proximal_loss(mu):
    torch.manual_seed(0)
    ours = toys.Net()
    theirs, anchor = copy.deepcopy(ours), copy.deepcopy(ours)
    batches = [(torch.randn(8, 20), torch.randint(4, (8,))) for _ in range(4)]
    losses = (functional.cross_entropy(ours(inputs), labels) for inputs, labels in batches)
    descend(list(ours.parameters()), losses, Sgd(lr=0.05, momentum=0.5, proximal_mu=mu))

    optimiser = torch.optim.SGD(theirs.parameters(), lr=0.05, momentum=0.5)
    for inputs, labels in batches:
        pairs = zip(theirs.parameters(), anchor.parameters(), strict=True)
        distance_sq = sum(((now - then.detach()) ** 2).sum() for now, then in pairs)
        optimiser.zero_grad()
        (functional.cross_entropy(theirs(inputs), labels) + mu / 2 * distance_sq).backward()
        optimiser.step()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())


def test_with_one_step_on_all_its_data_a_device_sends_its_normalised_gradient():
    data, settings = load_data(BLOBS, {}), TrainSettings(model="tests.toys:Net", steps=1, use_gpu=False)
    client = ClientSettings(
        seed=0,
        villages=(0,) * 6,
        fingerprint=data.fingerprint,
        data=BLOBS,
        train=settings,
        faults=FaultSettings(),
    )
    model, trainer = build_model(settings, data, 0, {}).module, trainer_for(client, {})
    content = RecordDict(
        {"arrays": record_of(tensors_of(model)), "config": ConfigRecord({WANTS_UPDATE: True})}
    )
    reply = trainer.outcomes({2: content}, 1)[2]

    share = trainer.shares[2]
    functional.cross_entropy(model(data.train.inputs[share]), data.train.labels[share]).backward()
    gradient = torch.cat([parameter.grad.ravel() for parameter in model.parameters()]).numpy()
    update, metrics = reply["arrays"][UPDATE].numpy(), reply["metrics"]
    assert (update.mean(), update.std()) == pytest.approx((0, 1), abs=1e-5)
    assert update * metrics["std"] + metrics["mean"] == pytest.approx(gradient, abs=1e-6)
    assert metrics["num-examples"] == 40


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (lambda: nn.Linear(20, 3), r"logits of shape \(2, 4\)"),
        (lambda: nn.Linear(19, 4), r"inputs of shape \(2, 20\)"),
        (lambda: nn.Linear(20, 4).requires_grad_(False), "no parameter"),
        (lambda: "net", "not a torch.nn.Module"),
        (lambda width: None, "width"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(source, cause):
    with pytest.raises(InputError, match=cause):
        build_model(TrainSettings(model="my:net"), load_data(BLOBS, {}), 0, {"my:net": source})


def test_a_view_has_the_values_that_flower_stored():
    grid = np.arange(12.0).reshape(3, 4)
    for values in (grid, grid.T, grid[:, ::2], np.array(7), np.zeros((0, 2)), np.array([True, False])):
        assert np.array_equal(view(Array(values)), values)
        assert np.array_equal(array_of(values).numpy(), values)


def test_a_shared_record_travels_once_and_errors_survive():
    shared = ConfigRecord({"a": 1})
    packed = pack_cohort({3: RecordDict({"x": shared}), 5: RecordDict({"y": shared}), 8: Error(101, "why")})
    parts = unpack_cohort(packed)
    assert len(packed) == 2  # The record and the index.
    assert (parts[3]["x"], parts[5]["y"], parts[8].code, parts[8].reason) == (shared, shared, 101, "why")


@pytest.mark.parametrize(
    ("arrays", "fault"),
    [
        ({UPDATE: np.zeros(10)}, None),
        ({UPDATE: np.zeros(8), "bias": np.zeros(2)}, None),
        ({"weight": np.zeros((2, 4)), "bias": np.zeros(2)}, None),
        ({UPDATE: np.zeros(9)}, "its update has the wrong shape: (9,), not (10,)"),
        (
            {"weight": np.zeros((4, 2)), "bias": np.zeros(2)},
            "its weight has the wrong shape: (4, 2), not (2, 4)",
        ),
        ({"weight": np.zeros((2, 4))}, "its bias has the wrong shape: None, not (2,)"),
        ({UPDATE: np.full(10, np.inf)}, NOT_FINITE),
    ],
)
def test_the_server_checks_each_reply(arrays, fault):
    content = reply_content(0, {name: Array(values) for name, values in arrays.items()}, {"num-examples": 1})
    reply = answer(local_message(RecordDict(), "train", 1), content)
    assert fault_in(reply, record_of(tensors_of(nn.Linear(4, 2)))) == fault
