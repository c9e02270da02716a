"""The error for a run in which no update ever arrived."""

from collections import Counter
from collections.abc import Iterable

from uavfl.core.errors import RunError
from uavfl.server.config.settings import Settings


def nobody_replied(causes: Iterable[str], settings: Settings) -> RunError:
    """Return the error, given the cause of each device's absence in each round."""
    commonest = "; ".join(cause.removesuffix(".") for cause, _ in Counter(causes).most_common(3))
    chance = settings.faults.dropout
    advice = f" Lower faults.dropout, which is {chance:g}." if chance else ""
    return RunError(
        f"No device sent an update in any round ({commonest or 'none was asked'}), "
        f"so the model is untrained.{advice}"
    )
