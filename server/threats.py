"""What a run must be like for its ε to hold, and for its attack to act."""

from torch import nn

from uavfl.client.arrays import tensors_of
from uavfl.client.data.examples import DataSet
from uavfl.core.errors import InputError
from uavfl.server.config.settings import Settings

WRAPPED_ATTACK = (
    "Under over_the_air, an attacker gets attack.gain only from its report. It never sends louder than "
    "planned, and never jams. A scheme that ignores reports therefore meets a weaker attack there."
)


def check_threats(settings: Settings, module: nn.Module, data: DataSet, *, has_planner: bool) -> None:
    """Refuse what the settings alone could not show to be amiss."""
    if settings.attack.kind == "label-flip" and not data.has_classes:
        raise InputError("attack.kind = label-flip needs one class number for each example.")
    if not settings.privacy.clip:
        return
    if not has_planner:
        raise InputError(
            f"privacy.clip can't serve {settings.strategy}. A Flower strategy gets every whole reply, "
            "even under over_the_air. Name an analogue strategy, or a planner of your own."
        )
    if buffers := [
        name for name, tensor in tensors_of(module).items() if not isinstance(tensor, nn.Parameter)
    ]:
        raise InputError(
            f"privacy.clip can't serve a model with buffers, such as {buffers[0]}: the server would average "
            "them exactly. Use GroupNorm in place of BatchNorm, and make a constant a frozen parameter."
        )


def attack_notes(settings: Settings) -> list[str]:
    """Return a sentence if a share of attackers comes to no device."""
    attack, devices = settings.attack, settings.devices.count
    if attack.kind == "none" or not attack.share or attack.count(devices):
        return []
    return [f"attack.share = {attack.share:g} of {devices:,} devices rounds to no attacker."]
