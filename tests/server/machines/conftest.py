"""Hosts on which the commands of docs/guides/machines.md run as they are written."""

import csv
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import psutil
import pytest
import torch
from typer.testing import CliRunner

from tests.runs import ROOT, UNDRAWN
from tests.undrawn import leave_out_figures
from uavfl.cli import app

UAVFL = f'uavfl() {{ python -P {shlex.quote(str(UNDRAWN))} "$@"; }}'
PATIENCE_SECONDS = 400
# When the first process of a PID namespace ends, so do all others. It reads from a pipe that pytest holds.
ISOLATED = ["unshare", "--net", "--pid", "--mount-proc", "--fork", "--kill-child"]


def wait_until(condition, explain=lambda: ""):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"Waited in vain. {explain()}"
        time.sleep(0.2)
    return outcome


class Command:
    """A command line running in the background."""

    def __init__(self, arguments, log, **options):
        self._log = log
        with log.open("wb") as stream:
            self.process = subprocess.Popen(
                arguments,
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=stream,
                start_new_session=True,
                **options,
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def wait_for(self, condition):
        def is_met():
            has_ended = self.process.poll() is not None
            outcome = condition()
            assert outcome or not has_ended, self.output
            return outcome

        return wait_until(is_met, lambda: self.output)

    def wait_to_say(self, pattern):
        return self.wait_for(lambda: re.search(pattern, self.output))

    def finish(self, status=0):
        self.wait_for(lambda: self.process.poll() is not None)
        assert self.process.returncode == status, self.output
        return self.output


class Host:
    """A copy of the checkout and a home of its own, on this machine's loopback address."""

    def __init__(self, folder):
        self.folder, self.home, self.checkout = folder, folder / "home", folder / "checkout"
        self.home.mkdir()
        for name in ("channel", "client", "strategy", "server", "uavfl", "scripts"):
            half_written = shutil.ignore_patterns("*.pyc.*")
            shutil.copytree(ROOT / name, self.checkout / name, symlinks=True, ignore=half_written)
        for name in ("pyproject.toml", ".gitignore"):
            shutil.copy(ROOT / name, self.checkout)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.local_superlink_port = str(probe.getsockname()[1])
        # Flower's and Ray's variables go too, so that it is the commands that switch the calls home off.
        unwanted = re.compile(r"(FLWR|RAY|XDG|UAVFL)_.*|.*_PROXY", re.IGNORECASE)
        self.environment = {key: value for key, value in os.environ.items() if not unwanted.fullmatch(key)}
        self.environment |= {
            "HOME": str(self.home),
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTHONUNBUFFERED": "1",
            "FLWR_LOCAL_SUPERLINK_HTTP_API_PORT": self.local_superlink_port,
        }
        self._enter, self._commands = [], []

    def start(self, line, **variables):
        command = Command(
            [*self._enter, "bash", "-ec", f'{UAVFL}; cd "$0"; {line}', self.checkout],
            self.folder / f"command-{len(self._commands)}.log",
            env=self.environment | variables,
        )
        self._commands.append(command)
        return command

    def run(self, line, status=0, **variables):
        return self.start(line, **variables).finish(status)

    def run_on_local_superlink(self, line):
        """On a busy machine Flower kills a SuperLink that is slow to start, which spoils its database."""
        for _ in range(5):
            output = self.run(f"{line} || true")
            if "Failed to start local SuperLink within" not in output:
                break
            shutil.rmtree(self.home / ".flwr" / "local-superlink")
        return output

    def processes(self):
        """Return all that was started here, known by its working folder, which daemons inherit too."""
        found = psutil.process_iter(["cwd"])
        return [process for process in found if Path(process.info["cwd"] or "/").is_relative_to(self.folder)]

    def close(self):
        while processes := self.processes():
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        for command in self._commands:
            command.process.kill()
            command.process.wait()


class IsolatedHost(Host):
    """A host with its own processes, its own folder for Ray, and a network with no route out."""

    def __init__(self, folder, address, ray_folder):
        super().__init__(folder)
        self.address = address
        self.environment["RAY_TMPDIR"] = ray_folder
        script = f"ip link set lo up; mount -t tmpfs tmpfs {ray_folder}; echo ready; cat; exit"
        self._holder = subprocess.Popen(
            [*ISOLATED, "bash", "-ec", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        assert self._holder.stdout.readline() == b"ready\n"
        self.pid = psutil.Process(self._holder.pid).children()[0].pid
        self._enter = ["nsenter", f"--target={self.pid}", "--net", "--pid", "--mount"]

    def hide(self, folder):
        """Put an empty folder in this one's place, for this host alone."""
        subprocess.run([*self._enter, "mount", "-t", "tmpfs", "tmpfs", folder], check=True)

    def ip(self, arguments):
        subprocess.run(["nsenter", f"--target={self.pid}", "--net", "ip", *arguments.split()], check=True)

    def close(self):
        self._holder.communicate()
        super().close()


class Run:
    """What a run has left in its folder."""

    def __init__(self, folder):
        self.folder = folder

    def table(self, name):
        file = self.folder / name
        text = file.read_text() if file.exists() else ""
        return list(csv.DictReader(text[: text.rfind("\n") + 1].splitlines()))

    def metrics(self):
        timings = ("plan_seconds", "round_seconds")
        return [{k: v for k, v in row.items() if k not in timings} for row in self.table("metrics.csv")]

    def model(self):
        return {name: tensor.tolist() for name, tensor in torch.load(self.folder / "model.pt").items()}


@pytest.fixture(scope="session")
def documented():
    """Return a function that finds the one command of the page that holds some text."""
    page = (ROOT / "docs" / "guides" / "machines.md").read_text(encoding="utf-8")
    commands = re.findall(r"^ {4}(\S.*)", re.sub(r"\\\n +", "", page), re.MULTILINE)

    def find(text):
        (command,) = (command for command in commands if text in command)
        return command

    return find


@pytest.fixture(scope="session")
def eventually():
    return wait_until


@pytest.fixture(scope="session")
def results():
    return lambda host, name: Run(host.checkout / "runs" / name)


@pytest.fixture(scope="session")
def inline(tmp_path_factory, documented):
    """The page's experiment on the inline engine, which every other way must reproduce."""
    folder = tmp_path_factory.mktemp("inline")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(sys, "path", list(sys.path))
        leave_out_figures(patch.setattr)
        result = CliRunner().invoke(app, shlex.split(documented("engine=inline"))[1:])
    assert result.exit_code == 0, result.output
    run = Run(folder / "runs" / "inline")
    assert [row["devices"] for row in run.metrics()] == ["4", "4"]
    return run


@pytest.fixture(scope="module")
def laptop(tmp_path_factory):
    with closing(Host(tmp_path_factory.mktemp("laptop"))) as host:
        yield host


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    """Three hosts on one bridge, which is inside the first."""
    _skip_without_namespaces()
    with ExitStack() as stack:
        # The paths of Ray's sockets would be too long under pytest's folder.
        ray_folder = stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp"))
        hosts = []
        for number in (1, 2, 3):
            hosts.append(IsolatedHost(tmp_path_factory.mktemp("host"), f"10.77.0.{number}", ray_folder))
            stack.callback(hosts[-1].close)
        first, *others = hosts
        first.ip("link add lan type bridge")
        for host in others:
            first.ip(f"link add to{host.pid} up master lan type veth peer name lan netns {host.pid}")
        for host in hosts:
            host.ip(f"address add {host.address}/24 dev lan")
            host.ip("link set lan up")
        yield hosts


def _skip_without_namespaces():
    if missing := [tool for tool in ("unshare", "nsenter", "ip") if not shutil.which(tool)]:
        pytest.skip(f"Network namespaces need {', '.join(missing)}.")
    script = "ip link add lan type bridge; ip link add one type veth peer name other"
    trial = subprocess.run([*ISOLATED, "bash", "-ec", script], capture_output=True, text=True)
    if trial.returncode:
        pytest.skip(f"Network namespaces can't be made here: {trial.stderr.strip()}")
