"""The Ray engine. The command line's processes start with no switch set."""

import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
import torch

import uavfl
from tests import toys
from tests.runs import ROOT, descendants, finish, numbers, sets, start, train, wait_until
from uavfl.core.storage import read_rows
from uavfl.server.store.folder import RunFolder

ON_RAY = toys.SETTINGS | {"engine": "ray"}
ONE_WORKER = {"nodes.count": 1}  # Each imports PyTorch, at every start of the engine.
LONG = ONE_WORKER | {"strategy": "uav-joint", "faults.dropout": 0.2, "flight.slot-seconds": 10}


def test_a_run_on_the_sample_stays_on_loopback_and_gives_the_inline_numbers(tmp_path):
    if (
        not shutil.which("strace")
        or subprocess.run("unshare --net ip link", shell=True, capture_output=True).returncode
    ):
        pytest.skip("Watching traffic safely needs strace, and the right to make a network namespace.")
    # The namespace has an address and a default route that lead nowhere, so that outside calls are tried.
    network = (
        "ip link set lo up && ip link add out type veth peer name void && ip link set void up && "
        "ip address add 192.0.2.2/24 dev out && ip link set out up && "
        'ip route add default dev out && exec "$@"'
    )
    trace = ["strace", "--seccomp-bpf", "-f", "-e", "trace=connect,bind,sendto", "-o", tmp_path / "trace"]
    settings = {"rounds": 2, "devices.count": 5, "planner.max-iterations": 2}
    (tmp_path / "client.py").write_text("raise SystemExit('A user file of this name must hide nothing.')")
    prefix = ["unshare", "--net", "bash", "-c", network, "-", *trace]
    process = start("run", *sets(settings), "--out", "run", prefix=prefix, cwd=tmp_path)
    status, output, errors = finish(process)

    assert status == 0, errors
    assert not descendants(process)
    calls = (tmp_path / "trace").read_text()
    addresses = set(
        re.findall(r'(?:connect|sendto)\(.*?(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', calls)
    )
    assert "127.0.0.1" in {address.removeprefix("::ffff:") for address in addresses} <= {"127.0.0.1", "::1"}
    assert not re.search("INFO|WARNING|DEPRECATED|raylet", output + errors)
    assert "Started a local Ray instance" in (tmp_path / "run" / "engine.log").read_text()
    defaults = {"strategy": "uav-sca", "data.name": "mnist-sample", "train.model": "cnn", "train.steps": 5}
    assert numbers(RunFolder(tmp_path / "run")) == numbers(train(tmp_path / "inline", defaults | settings)[0])


def test_objects_from_python_and_the_examples_run_on_one_start_of_ray(tmp_path):
    """The data are transformed at random as they are read, and a callback stops the first run early."""
    from examples.model import perceptron
    from tests.client import lazy

    events = []

    def stop_the_first(event):
        events.append(event)
        if len(events) == 2:
            event.stop()

    task = {"data.read": "lazy", "train.loss": "torch.nn:CrossEntropyLoss", "train.steps": 5}
    objects = {
        "data.name": lambda: lazy.jittered_stripes(),
        "train.model": lambda: perceptron(),
        "train.optimiser": lambda parameters, lr: torch.optim.Adagrad(parameters, lr),
        "train.metrics": lambda outputs, labels: lazy.brightest(outputs, labels),
    }
    strategies = ["examples.planner:there_and_back", "examples.flower_strategy:DecayingFedAvg"]
    result = uavfl.compare(
        None,
        task | objects | {"rounds": 3, "devices.count": 6, "nodes.count": 6},
        strategies=strategies,
        callbacks=[stop_the_first],
        out=tmp_path / "ray",
        report=False,
    )
    assert [event.round for event in events] == [row["round"] for row in result.metrics] == [1, 2, 1, 2, 3]
    uavfl.resume(result.folder, {"engine": "inline"}, objects=objects.values(), report=False)

    assert (result.folder / "engine.log").read_text().count("Started a local Ray instance") == 1
    by_name = task | {
        "data.name": "tests.client.lazy:jittered_stripes",
        "train.model": "examples.model:perceptron",
        "train.optimiser": "torch.optim:Adagrad",
        "train.metrics": "tests.client.lazy:brightest",
    }
    for index, strategy in enumerate(strategies):
        (path,) = result.folder.glob(f"*{strategy.partition(':')[2]}*")
        inline, _ = train(tmp_path / str(index), by_name | {"strategy": strategy})
        assert numbers(RunFolder(path)) == numbers(inline)
        assert inline.rows()[-1]["accuracy"] > 0.9
    assert len((ROOT / "examples" / "planner.py").read_text().splitlines()) < 40


def test_a_device_that_kills_its_worker_misses_the_round_alone(tmp_path):
    """It first brings down its run's task, which hands the run to the Ray engine."""
    settings = ON_RAY | ONE_WORKER | {"rounds": 1, "train.model": "tests.toys:Dies"}
    uavfl.compare(None, settings, strategies=["static-repeat"], jobs=2, out=tmp_path / "study", report=False)
    run = RunFolder(tmp_path / "study" / "static-repeat_trial-0")
    (missing,) = read_rows(run.path / "missing.csv")
    assert "process died" in missing["cause"]
    expected, _ = train(tmp_path / "raises", {"rounds": 1, "train.model": "tests.toys:Raises"})
    assert numbers(run) == numbers(expected)


def test_a_frozen_worker_costs_a_restart_and_changes_no_number(tmp_path, monkeypatch):
    monkeypatch.setenv("TOY_TALLY", str(tmp_path / "tally"))
    settings = {"train.steps": 1, "rounds": 2, "faults.timeout-seconds": 2}
    freezing = ON_RAY | settings | {"train.model": "tests.toys:FreezesOnce"}
    process = start("run", *sets(freezing), "--out", tmp_path / "run", draws=False)
    status, _, errors = finish(process)
    assert status == 0, errors
    assert "lost in round 2: its node hung" in errors
    assert not descendants(process)
    assert numbers(RunFolder(tmp_path / "run")) == numbers(train(tmp_path / "whole", settings)[0])


def test_a_run_survives_sigkill_and_sigterm_on_either_engine(tmp_path):
    folder = RunFolder(tmp_path / "my run")
    stops = [
        ("ray", signal.SIGKILL),
        ("inline", signal.SIGKILL),
        ("ray", signal.SIGTERM),
        ("inline", signal.SIGINT),
    ]
    for index, (engine, stop) in enumerate(stops):
        command = (
            ["resume", folder.path] if index else ["run", *sets(toys.SETTINGS | LONG), "--out", folder.path]
        )
        done = len(folder.rows())
        process = start(*command, *sets({"engine": engine, "rounds": 1000}))
        wait_until(lambda done=done: len(folder.rows()) > done + 1, process)
        with pytest.raises(uavfl.InputError, match="in use"):
            uavfl.resume(folder.path)
        scratch = [part for child in descendants(process) for part in child.cmdline() if "/uavfl-" in part][
            :1
        ]
        process.send_signal(stop)
        status, _, errors = finish(process)
        if stop == signal.SIGKILL:
            wait_until(lambda process=process: not descendants(process))
        else:
            assert (status, folder.summary()["status"]) == (130, "interrupted")
            assert f"uavfl resume '{folder.path}'" in errors
            assert not descendants(process)
        assert not any(map(Path.exists, map(Path, scratch)))
    rounds = {"rounds": len(folder.rows()) + 2}
    uavfl.resume(folder.path, rounds, report=False)
    assert numbers(folder) == numbers(train(tmp_path / "whole", LONG | rounds)[0])
