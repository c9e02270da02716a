"""No result depends on global state, another thread, or what an earlier trial left behind."""

import json
import random
import sys
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import torch
from flwr.app import ArrayRecord
from flwr.serverapp.strategy import FedAdam, FedAvg, FedAvgM

import uavfl
from tests import toys
from tests.runs import numbers, train
from uavfl.core.copying import fresh_copy
from uavfl.server.store.folder import RunFolder
from uavfl.strategy.navigator import MAST_MOVED


def mast_at(problem, offset_m):
    path = np.tile(problem.centre + offset_m, (2, 1))
    return problem.plan(path, np.ones((len(problem.positions), 1)), flies=False)


def anywhere(problem):
    return mast_at(problem, np.random.normal(0, 300, 2) + random.random() + torch.rand(1).item())  # noqa: NPY002


class Drifting:
    def __init__(self, step_m=100):
        self.step_m, self.offset_m = step_m, 0
        self.where = lambda: self.offset_m

    def __call__(self, problem):
        self.offset_m += self.step_m
        return mast_at(problem, self.where())


@dataclass(slots=True)
class Slotted:
    offset_m: int = 0

    def __call__(self, problem):
        self.offset_m += 100
        return mast_at(problem, self.offset_m)


class Remembering(FedAvg):
    """Its state is in the kinds of dict that strategies use, and it has a clock."""

    def __init__(self):
        super().__init__()
        self.last, self.counts, self.started = None, defaultdict(int), time.time()

    def aggregate_train(self, server_round, replies):
        state = super().aggregate_train(server_round, replies)[0].to_torch_state_dict()
        last, self.last = self.last or state, state
        self.counts["rounds"] += 1
        return ArrayRecord(
            {name: state[name] + last[name] / 9 / self.counts["rounds"] for name in state}
        ), None


SHARED = FedAdam()


@pytest.mark.parametrize(
    "strategy",
    [anywhere, Drifting(), Drifting().__call__, lambda: SHARED, Slotted(), Remembering],
    ids=["global", "object", "method", "shared", "slots", "dicts"],
)
def test_one_seed_gives_one_result_again_and_across_a_restart(tmp_path, strategy):
    first, _ = train(tmp_path / "first", {"strategy": strategy})
    train(tmp_path / "second", {"strategy": strategy}, stop_after=2)
    assert numbers(train(tmp_path / "second", {"strategy": strategy})[0]) == numbers(first)
    if plan := first.last_plan():
        assert not np.array_equal(plan[1].path, np.load(first.path / "plans" / "round-0001.npz")["path"])


def test_a_plan_follows_the_seed_and_leaves_the_global_generators_alone():
    before = random.getstate()
    first, again, other = (
        uavfl.plan(None, {"strategy": anywhere, "seed": seed}).nmse_db for seed in (0, 0, 1)
    )
    assert first == again != other
    assert random.getstate() == before


def test_runs_in_two_threads_give_what_they_give_in_turn(tmp_path):
    def run(name, seed):
        settings = {
            "train.model": "tests.toys:with_buffers",
            "seed": seed,
            "strategy": FedAvg(fraction_train=0.5),
        }
        return numbers(train(tmp_path / f"{name}{seed}", settings | {"rounds": 6})[0])

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(partial(run, "together"), (0, 1))) == [run("alone", seed) for seed in (0, 1)]


def at(offset_m):
    return lambda problem: mast_at(problem, offset_m)


def seeded_net(seed):
    torch.manual_seed(seed)
    return toys.Net()


@pytest.mark.parametrize(
    ("key", "make"),
    [
        ("strategy", at),
        ("strategy", lambda n: Drifting(n)),
        ("strategy", lambda n: partial(mast_at, offset_m=n)),
        ("strategy", lambda n: FedAvgM(server_momentum=n / 10)),
        (
            "strategy",
            lambda n: [lambda problem: mast_at(problem, 1), lambda problem: mast_at(problem, -1)][n - 1],
        ),
        ("train.model", seeded_net),
        ("train.model", lambda n: seeded_net(0).append(torch.nn.Dropout(n / 10))),
    ],
    ids=["closure", "attribute", "partial", "argument", "lambda", "weights", "layer"],
)
def test_resuming_tells_another_object_from_an_equal_one(tmp_path, capsys, key, make):
    uavfl.run(None, toys.SETTINGS | {key: make(1), "rounds": 1}, out=tmp_path / "run", report=False)
    with pytest.raises(uavfl.InputError, match="not the object that the run began with"):
        uavfl.resume(tmp_path / "run", {"rounds": 2}, objects=[make(2)])
    assert RunFolder(tmp_path / "run").is_done
    assert len(uavfl.resume(tmp_path / "run", {"rounds": 2}, objects=[make(1)], report=False).metrics) == 2
    assert "Warning" not in capsys.readouterr().err.replace(f"Warning: {MAST_MOVED}", "")


def test_a_clock_in_a_strategy_does_not_keep_it_from_resuming(tmp_path):
    uavfl.run(
        None, toys.SETTINGS | {"strategy": Remembering(), "rounds": 1}, out=tmp_path / "run", report=False
    )
    assert (
        len(uavfl.resume(tmp_path / "run", {"rounds": 2}, objects=[Remembering()], report=False).metrics) == 2
    )


def test_a_copy_shares_only_what_cannot_be_copied():
    outer = FedAvg()
    outer.inner = inner = FedAvg()
    inner.parent, inner.lock, inner.net = outer, threading.Lock(), toys.Net()
    inner.optimiser = torch.optim.SGD(inner.net.parameters())
    copied = fresh_copy(outer)
    assert copied.inner.lock is inner.lock
    assert copied.inner.parent is copied is not outer
    assert (
        copied.inner.optimiser.param_groups[0]["params"][0]
        is copied.inner.net[0].weight
        is not inner.net[0].weight
    )


def test_an_object_of_another_name_is_not_ignored(tmp_path):
    folder, _ = train(tmp_path / "run", stop_after=1)
    with pytest.raises(uavfl.InputError, match="with_buffers' is not an object that the run began with"):
        uavfl.resume(folder.path, objects=[toys.with_buffers])


def test_changed_code_and_versions_are_warned_of_and_recorded(tmp_path, monkeypatch, capsys, no_figures):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "far_net.py").write_text("from far_layers import layer\ndef net(): return layer()")
    (tmp_path / "far_layers.py").write_text("from torch import nn\ndef layer(): return nn.Linear(20, 4)")
    uavfl.run(
        None, toys.SETTINGS | {"train.model": "far_net:net", "rounds": 1, "strategy": "error-free"}, out="run"
    )
    with (tmp_path / "far_layers.py").open("a") as file:
        file.write(".apply(nn.Module.eval)")
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    summary["versions"]["torch"] = "1.0"
    (tmp_path / "run" / "summary.json").write_text(json.dumps(summary))
    capsys.readouterr()

    page = uavfl.resume("run", {"rounds": 2}).report.read_text()
    for text in (capsys.readouterr().err, page):
        assert "After round 1, torch 1.0 became 2." in text
        assert "the code of train.model" in text
    uavfl.resume("run", {"rounds": 3})
    summary = RunFolder(tmp_path / "run").summary()
    assert (summary["versions"]["torch"], [change["round"] for change in summary["changes"]]) == ("1.0", [1])
    assert "Warning" not in capsys.readouterr().err
