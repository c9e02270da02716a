import gc
import os
import runpy
from pathlib import Path

import pytest
from hypothesis import settings

# Before Flower or Ray is imported, here or in a process that a test starts.
os.environ.update(
    FLWR_TELEMETRY_ENABLED="0",
    FLWR_DISABLE_UPDATE_CHECK="1",
    FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION="1",
    RAY_USAGE_STATS_ENABLED="0",
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
)
# Idle threads sleep rather than spin. They stay as many, so that it is the product that must use only one.
os.environ.update(OMP_WAIT_POLICY="PASSIVE", OPENBLAS_THREAD_TIMEOUT="4")
# The processes that tests start spend most of their time on imports, so these are made cheap.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
STARTUP = Path(__file__).with_name("startup")
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(STARTUP)]))
runpy.run_path(str(STARTUP / "sitecustomize.py"))

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

SLOWEST = ("tests/server/machines/", "tests/server/test_ray_engine.py")
# `-m quick` runs these files of each folder, in under a minute. None starts Ray.
QUICK = {
    "channel": "*",
    "client": "data lazy_data own_splits schedule splits training",
    "core": "*",
    "formats": "csvtext map_files missions one_column replay stats_file text_files workbooks",
    "reporting": "comparison costs lengths summary",
    "server": "capacity clock length nodes plan_and_run server_step startup warnings",
    "strategy": "analogue_uplink books convergence inversion known_links schemes streaming",
    "planners": "baselines bias_weight objectives preconditioner sca wide_sites",
    "studies": "cut_starts fairness",
    "uavfl": "callbacks help own_code",
    "wrapper": "in_our_runs models",
}


@pytest.fixture
def no_figures(monkeypatch):
    """Reports have their text and tables alone. Where no page is read, pass `report=False` instead."""
    from tests.undrawn import leave_out_figures

    leave_out_figures(monkeypatch.setattr)


def pytest_collection_modifyitems(items):
    """Mark the quick tests. Start with the longest files, so that no worker is left with one at the end."""
    for item in items:
        if {"*", item.path.stem.removeprefix("test_")} & {*QUICK.get(item.path.parent.name, "").split()}:
            item.add_marker("quick")
    items.sort(key=lambda item: not item.nodeid.startswith(SLOWEST))


def pytest_runtest_setup():
    """Some of Flower's strategies collect garbage for every array. Spare them all that is here to stay."""
    gc.collect()
    gc.freeze()
