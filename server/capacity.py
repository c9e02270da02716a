"""Whether a run can fit in this machine, and finish."""

from uavfl.client.settings import MODELS
from uavfl.core.errors import InputError
from uavfl.core.machine import memory_bytes
from uavfl.core.plugins import is_reference
from uavfl.server.config.settings import Settings
from uavfl.strategy.planners import DIGITAL, PLANNERS

# Counts of devices. One iteration of `uav-sca` takes about 1 s for the first, and 40 s for the second.
SCA_SLOW_ABOVE, SCA_REFUSED_ABOVE = 200, 2000
ENTRIES_SLOW_ABOVE = 1000  # Forming and factoring all of ρ then takes longer than the rest of a plan.
# Devices × slots. The programme of `uav-digital` takes seconds for the first, and minutes for the second.
SHARES_SLOW_ABOVE, SHARES_REFUSED_ABOVE = 60_000, 1_200_000


def least_bytes(settings: Settings, parameters: int) -> int:
    """Return the memory that a run's updates and statistics take."""
    devices = settings.devices.count
    needed = 4 * (devices + settings.server.average_rounds - 1) * parameters
    if settings.strategy in PLANNERS:
        needed += 8 * 8 * devices * settings.flight.slots * settings.radio.antennas
    if settings.planner.correlation == "sketch" and parameters:
        needed += 16 * devices * settings.planner.sketch_size
    return needed + _entry_bytes(settings, parameters)


def check_memory(settings: Settings, parameters: int | None = None) -> None:
    """Refuse a run whose updates and statistics alone exceed the memory."""
    parameters = MODELS.get(settings.train.model, 0) if parameters is None else parameters
    devices, needed = settings.devices.count, least_bytes(settings, parameters)
    if needed > (available := memory_bytes()):
        model = f" and a model of {parameters:,} parameters" if parameters else ""
        if parameters and (kept := settings.server.average_rounds) > 1:
            model += f", with server.average-rounds = {kept:,},"
        fits_as_factors = needed - _entry_bytes(settings, parameters) <= available
        advice = f" {_needs_all_entries(settings)}" if fits_as_factors else ""
        raise InputError(
            f"devices.count = {devices:,}{model} would need at least {needed / 1e9:,.1f} GB of memory, "
            f"but the limit here is {available / 1e9:,.1f} GB.{advice}"
        )


def check_scale(settings: Settings, *, trains: bool = True) -> list[str]:
    """Refuse a setting that would hardly ever finish for this many devices; return warnings of slow ones."""
    devices, warnings = settings.devices.count, []
    if (name := settings.strategy) in ("uav-sca", "uav-segments") and devices > SCA_SLOW_ABOVE:
        advice = "Use strategy=uav-joint, or uav-direct for the paper's radio rule."
        if devices > SCA_REFUSED_ABOVE:
            raise InputError(
                f"{name} would take about an hour or more for one plan with {devices:,} devices; "
                f"its limit is {SCA_REFUSED_ABOVE:,}. {advice}"
            )
        warnings.append(f"With {devices:,} devices, {name} takes minutes or more for a plan. {advice}")
    if settings.strategy == "uav-digital" and (shares := devices * settings.flight.slots) > SHARES_SLOW_ABOVE:
        size = f"uav-digital solves a linear programme in {shares:,} shares, one for each device and slot"
        advice = "Use longer slots (flight.slot-seconds), or strategy=static-digital."
        if shares > SHARES_REFUSED_ABOVE:
            raise InputError(f"{size}; its limit is {SHARES_REFUSED_ABOVE:,}. {advice}")
        warnings.append(f"{size}. That takes seconds or minutes, whenever other devices reply. {advice}")
    if trains and devices > ENTRIES_SLOW_ABOVE and (cause := _needs_all_entries(settings)):
        if settings.strategy in PLANNERS:
            warnings.append(f"With {devices:,} devices, rounds will be slow. {cause}")
        elif is_reference(settings.strategy):
            warnings.append(
                f"With {devices:,} devices, rounds will be slow if the strategy is a planner. {cause}"
            )
    return warnings


def _entry_bytes(settings: Settings, parameters: int) -> int:
    formed = settings.strategy in PLANNERS and parameters and _needs_all_entries(settings)
    return 8 * 4 * settings.devices.count**2 if formed else 0


def _needs_all_entries(settings: Settings) -> str | None:
    """Return which setting makes each round form the whole of ρ, if any does, and what to use instead."""
    planner = settings.planner
    if settings.strategy in DIGITAL:
        return None
    if planner.correlation == "exact":
        return "planner.correlation=exact is quadratic in devices: use planner.correlation=sketch."
    if planner.correlation == "sketch" and planner.sketch_size >= settings.devices.count:
        return "A sketch with more numbers than there are devices saves nothing: lower planner.sketch-size."
    return None
