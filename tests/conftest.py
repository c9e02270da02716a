import gc
import os

from hypothesis import settings

# Before Flower or Ray is imported, here or in a process that a test starts.
os.environ.update(
    FLWR_TELEMETRY_ENABLED="0",
    FLWR_DISABLE_UPDATE_CHECK="1",
    FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION="1",
    RAY_USAGE_STATS_ENABLED="0",
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

SLOWEST = ("tests/server/machines/", "tests/server/test_ray_engine.py")


def pytest_collection_modifyitems(items):
    """Start with the longest files, so that no worker is left with one at the end."""
    items.sort(key=lambda item: not item.nodeid.startswith(SLOWEST))


def pytest_collection_finish():
    """Some of Flower's strategies collect garbage for every array. Spare them all that has been imported."""
    gc.freeze()
