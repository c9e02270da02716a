import numpy as np
import pytest
import torch
from flwr.serverapp.strategy import FedAvg

from tests.runs import model, numbers, train
from uavfl.core.errors import InputError
from uavfl.strategy.catalogue import FLOWER_STRATEGIES

BUFFERS = {"train.model": "tests.toys:with_buffers"}


@pytest.mark.parametrize(
    "settings", [{}, BUFFERS, {"data.split": "dirichlet", "faults.dropout": 0.3}], ids=str
)
def test_error_free_is_flowers_fedavg(tmp_path, settings):
    settings = settings | {"train.batch-size": 16}
    ours, theirs = (
        train(tmp_path / name, settings | {"strategy": name})[0] for name in ("error-free", "fedavg")
    )
    torch.testing.assert_close(model(ours), model(theirs), atol=1e-6, rtol=1e-5)


@pytest.mark.parametrize("name", [name for name in FLOWER_STRATEGIES if name != "fedavg"])
def test_each_learns_is_not_plain_fedavg_and_resumes_exactly(tmp_path, name):
    settings = BUFFERS | {"strategy": name, "rounds": 6}
    whole, warnings = train(tmp_path / "whole", settings)
    train(tmp_path / "cut", settings, stop_after=2)
    assert numbers(train(tmp_path / "cut", settings)[0]) == numbers(whole)
    assert numbers(train(tmp_path / "plain", settings | {"strategy": "fedavg"})[0]) != numbers(whole)
    assert whole.rows()[-1]["loss"] < whole.rows()[0]["loss"]
    assert model(whole)["1.running_var"].min() > 0
    assert model(whole)["1.num_batches_tracked"] == 6 * 2
    assert not warnings


def test_fedmedian_takes_the_median_of_the_devices_of_one_cohort(tmp_path):
    models = []

    class Spy(FedAvg):
        def aggregate_train(self, server_round, replies):
            models.extend(reply.content["arrays"]["0.bias"].numpy() for reply in replies)
            return super().aggregate_train(server_round, replies)

    train(tmp_path / "spy", {"strategy": Spy, "rounds": 1})
    folder, _ = train(tmp_path / "median", {"strategy": "fedmedian", "rounds": 1, "nodes.count": 1})
    assert len(models) == 6
    assert np.array_equal(model(folder)["0.bias"], np.median(models, axis=0))


def test_a_strategy_that_samples_devices_is_repeatable(tmp_path):
    first, second = (train(tmp_path / name, {"strategy": FedAvg(fraction_train=0.5)})[0] for name in "ab")
    assert [row["devices"] for row in first.rows()] == [3, 3, 3]
    assert numbers(first) == numbers(second)


def test_one_device_is_enough(tmp_path):
    assert train(tmp_path / "run", {"strategy": "fedavg", "devices.count": 1})[0].is_done


@pytest.mark.parametrize("extra", [range(3), torch.nn.Linear(1, 1)])
def test_state_that_cannot_be_saved_is_named(tmp_path, extra):
    strategy = FedAvg()
    strategy.extra = extra
    assert "can't hold the strategy's 'extra'" in train(tmp_path / "run", {"strategy": strategy})[1][0]


def test_what_is_no_strategy_is_refused(tmp_path):
    with pytest.raises(InputError, match="must be a planner"):
        train(tmp_path / "run", {"strategy": "tests.toys:Net"})
