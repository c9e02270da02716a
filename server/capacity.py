"""Whether a run can fit in this machine."""

from uavfl.client.settings import MODELS
from uavfl.core.errors import InputError
from uavfl.core.machine import memory_bytes
from uavfl.server.config.settings import Settings
from uavfl.strategy.planners import PLANNERS


def least_bytes(settings: Settings, parameters: int) -> int:
    """Return the memory that a run's updates and statistics take."""
    devices = settings.devices.count
    needed = 4 * devices * parameters
    if settings.strategy in PLANNERS:
        needed += 8 * (4 * devices**2 + 8 * devices * settings.flight.slots)
    if settings.planner.correlation == "sketch" and parameters:
        needed += 16 * devices * settings.planner.sketch_size
    return needed


def check_memory(settings: Settings, parameters: int | None = None) -> None:
    """Refuse a run whose updates and statistics alone exceed the memory."""
    parameters = MODELS.get(settings.train.model, 0) if parameters is None else parameters
    devices, needed = settings.devices.count, least_bytes(settings, parameters)
    if needed > (available := memory_bytes()):
        model = f" and a model of {parameters:,} parameters" if parameters else ""
        raise InputError(
            f"devices.count = {devices:,}{model} would need at least {needed / 1e9:,.1f} GB of memory, "
            f"but the limit here is {available / 1e9:,.1f} GB."
        )
