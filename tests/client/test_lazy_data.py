"""Data that are read a batch at a time."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.utils.data import Subset

from tests.client import zoo
from tests.client.lazy import NOISES, Corners
from tests.runs import numbers, train
from uavfl.client.compute import repeatable
from uavfl.client.data import reading
from uavfl.client.data.examples import LazyExamples
from uavfl.client.data.loading import load_data
from uavfl.client.settings import DataSettings
from uavfl.core.errors import InputError

LAZY = {"data.read": "lazy", "train.model": "mlp", "strategy": "error-free", "devices.count": 3, "rounds": 2}


def load(source, read="auto"):
    return load_data(DataSettings(name="my:data", read=read), {"my:data": source})


@pytest.mark.parametrize("name", zoo.SETS)
def test_every_form_gives_the_same_batches_either_way_or_is_refused(name):
    if name in ("Streamed", "scaling_loader"):
        with pytest.raises(InputError, match="fetched by number"):
            load(zoo.SETS[name], "lazy")
        return
    eager, lazy = (load(zoo.SETS[name], read).train for read in ("eager", "lazy"))
    batches = (part.batch(torch.tensor([7, 3, 59]), torch.device("cpu")) for part in (eager, lazy))
    torch.testing.assert_close(*batches, atol=0, rtol=0)
    assert isinstance(lazy, LazyExamples)
    assert torch.equal(lazy.labels, eager.labels)


def test_a_run_has_the_same_numbers_either_way(tmp_path):
    settings = LAZY | {
        "data.name": zoo.SETS["pil_rows"],
        "data.split": "dirichlet",
        "data.validation-share": 0.2,
    }
    lazy, (warning,) = train(tmp_path / "lazy", settings | {"train.batched": True})
    assert numbers(lazy) == numbers(train(tmp_path / "eager", settings | {"data.read": "eager"})[0])
    assert "one by one: its data are read lazily" in warning


def test_of_a_dataset_too_large_for_any_machine_only_the_batches_are_read(tmp_path):
    huge = Corners(10**6, width=250_000)  # A terabyte.
    own = {"data.read": "auto", "train.model": lambda: nn.Linear(250_000, 4), "train.batch-size": 2}
    settings = (
        LAZY | own | {"data.name": lambda: (huge, Corners(4, width=250_000)), "rounds": 1, "train.lr": 1e-6}
    )
    assert train(tmp_path / "run", settings)[0].is_done
    assert len(huge.seen) < 100


def test_transforms_are_drawn_afresh_from_each_generator_and_follow_the_seed(tmp_path):
    def draws(name, **settings):
        rows = Corners(6, NOISES)
        train(tmp_path / name, LAZY | {"data.name": lambda: (rows, Corners(4, NOISES))} | settings)
        return np.array(rows.seen[-24:])[:, 1:]  # Two rounds, of two steps on each example.

    first = draws("first")
    assert len(np.unique(first)) == first.size
    assert np.array_equal(first, draws("rival", strategy="fedavg"))
    assert not np.isin(first, draws("other", seed=1)).any()


@pytest.mark.parametrize("noise", NOISES)
def test_unasked_random_transforms_are_drawn_once_as_before_with_a_warning(monkeypatch, noise):
    monkeypatch.setattr(reading, "LARGE_BYTES", 100)
    data = load(lambda: (Corners(60, [noise]), Corners(20, [noise])))
    with repeatable(0):
        expected = torch.tensor([NOISES[noise]() for _ in range(80)])
    assert torch.equal(torch.cat([data.train.inputs, data.test.inputs])[:, -1], expected)
    assert "data.read=lazy" in data.warnings[0]
    assert isinstance(load(lambda: (Corners(), Corners())).train, LazyExamples)


def test_a_run_from_before_lazy_data_goes_on_reading_at_once(tmp_path):
    settings = LAZY | {"data.name": "tests.client.lazy:augmented", "data.read": "eager"}
    folder, _ = train(tmp_path / "run", settings, stop_after=1)
    config = folder.path / "config.toml"
    config.write_text(config.read_text().replace('read = "eager"\n', ""))
    assert numbers(train(folder.path)[0]) == numbers(train(tmp_path / "whole", settings)[0])


def test_a_generator_that_cannot_be_seeded_is_refused(monkeypatch):
    monkeypatch.setitem(NOISES, "own", np.random.default_rng(0).random)
    with pytest.raises(InputError, match="global generators"):
        load(lambda: [Corners(9, ["own"])] * 2, "lazy")


@pytest.mark.parametrize("shift", [0, 1])
def test_listed_targets_spare_a_pass_only_if_the_rows_agree(shift):
    rows = Corners(1000)
    rows.targets = (np.arange(1000) + shift) % 4
    labels = load(lambda: (Subset(rows, range(1, 1000)), Corners()), "lazy").train.labels
    assert torch.equal(labels, torch.arange(1, 1000) % 4)
    assert (len(rows.seen) < 100) == (shift == 0)
