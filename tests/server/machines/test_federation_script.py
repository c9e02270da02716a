"""scripts/federation on one machine. The tests share a federation, and the last takes it down."""

import shlex
import stat
from contextlib import suppress

import psutil
import pytest


@pytest.fixture(scope="module")
def federation(laptop, documented):
    laptop.run(documented("federation up"))
    return laptop.checkout / "federation"


def test_private_keys_are_private(federation):
    modes = {file.name: stat.S_IMODE(file.stat().st_mode) for file in federation.glob("*.key")}

    assert modes == dict.fromkeys(["superlink.key", "node-0.key", "node-1.key"], 0o600)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("up", "already up"),
        ("keys --host uav.example", "is not empty"),
        ("up --dir scripts", "is not empty"),
        ("keys --host uav.example:8000 --dir other", "with no port"),
    ],
)
def test_a_refusal_leaves_the_keys_alone(laptop, federation, arguments, message):
    certificate = (federation / "ca.crt").read_bytes()

    assert message in laptop.run(f"scripts/federation {arguments}", status=2)
    assert (federation / "ca.crt").read_bytes() == certificate


def test_a_tilde_is_the_users_home_and_bad_input_is_named(laptop, federation, documented):
    (laptop.home / "taken" / "earlier").mkdir(parents=True)

    output = laptop.run(documented("out='runs/federation'").replace("runs/federation", "~/taken"))

    assert f"{laptop.home / 'taken'} is not empty" in output


def test_a_killed_node_costs_only_its_devices_rounds_and_rejoins(
    laptop, federation, documented, results, inline, eventually
):
    (node,) = (p for p in laptop.processes() if any("partition-id=1" in word for word in p.cmdline()))
    command_line, environment = shlex.join(node.cmdline()), node.environ()
    run = results(laptop, "federation")
    training = laptop.start(documented("out='runs/federation'").replace("rounds=2", "rounds=1000"))

    def replies():
        return [int(row["devices"]) for row in run.metrics()]

    training.wait_for(replies)
    for process in [node, *node.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    training.wait_for(lambda: 2 in replies())
    laptop.start(command_line, **environment)
    training.wait_for(lambda: replies()[-1] == 4)
    laptop.run(documented("flwr stop"), RUN_ID=training.wait_to_say(r"started run (\d+)")[1])
    eventually(lambda: '"interrupted"' in (run.folder / "summary.json").read_text())

    assert run.metrics()[0] == inline.metrics()[0]
    assert set(replies()) == {2, 4}
    short_rounds = [number for number, count in enumerate(replies(), 1) if count == 2]
    assert [(int(row["round"]), int(row["device"]), row["cause"]) for row in run.table("missing.csv")] == [
        (number, device, "its SuperNode is offline") for number in short_rounds for device in (1, 3)
    ]


def test_down_leaves_no_process_and_no_flower_config(laptop, federation, documented):
    assert laptop.processes()

    laptop.run(documented("federation down"))

    assert laptop.processes() == []
    assert not (laptop.home / ".flwr").exists()
    assert "No federation is up" in laptop.run(documented("federation down"))
