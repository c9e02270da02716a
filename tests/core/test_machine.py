"""Made-up cgroup trees, laid out as the kernel's documentation has them."""

import os
import subprocess
import sys

import pytest

from uavfl.core.machine import cores, memory_bytes

V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = (
    "33 32 0:30 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "36 32 0:33 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory"
)
TREES = {
    "a container": (V2, "0::/", {"cpu.max": "250000 100000", "memory.max": "5000"}),
    "a batch job's step, whose limits are its ancestors'": (
        V2,
        "0::/slurm/job:7/step",
        {"slurm/job:7/step/cpu.max": "max 100000", "slurm/job:7/step/memory.max": "max"}
        | {"slurm/job:7/cpu.max": "300000 100000", "slurm/job:7/memory.max": "9000"}
        | {"slurm/memory.max": "5000", "slurm/other/memory.max": "1"},
    ),
    "version 1, with a path for each controller": (
        V1.format("/"),
        "4:memory:/a/b\n2:cpu,cpuacct:/c\n0::/",
        {"memory/a/b/memory.limit_in_bytes": "9223372036854771712", "memory/a/memory.limit_in_bytes": "5000"}
        | {"cpu,cpuacct/c/cpu.cfs_quota_us": "150000", "cpu,cpuacct/c/cpu.cfs_period_us": "50000"}
        | {"cpu,cpuacct/cpu.cfs_quota_us": "-1", "cpu,cpuacct/cpu.cfs_period_us": "100000"}
        | {"memory/c/memory.limit_in_bytes": "1"},
    ),
    "version 1 in a container, which is shown only its own part": (
        V1.format("/docker/x"),
        "4:memory:/docker/x/inner\n2:cpu,cpuacct:/docker/x",
        {"memory/inner/memory.limit_in_bytes": "5000"}
        | {"cpu,cpuacct/cpu.cfs_quota_us": "300000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
    ),
}


@pytest.mark.parametrize("tree", TREES)
def test_the_tightest_limit_above_the_process_holds(tmp_path, monkeypatch, tree):
    mounts, groups, limits = TREES[tree]
    files = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in (files | {"proc/self/mountinfo": mounts, "proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    assert (cores(tmp_path), memory_bytes(tmp_path)) == (3, 5000)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {4, 9})
    assert cores(tmp_path) == 2


def test_without_cgroups_the_host_is_the_limit(tmp_path):
    assert cores(tmp_path) == len(os.sched_getaffinity(0))
    assert memory_bytes(tmp_path) == os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


@pytest.mark.parametrize(
    "way_in", ["from uavfl.cli import main", "runpy.run_module('uavfl')", "import uavfl; uavfl.run()"]
)
def test_windows_is_sent_to_wsl(way_in):
    code = f"import runpy, sys; sys.platform = 'win32'; {way_in}"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 1
    assert "WSL" in done.stderr
    assert "Traceback" not in done.stderr
