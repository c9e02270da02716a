"""What the round loop tells whoever is watching."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class RoundDone:
    """A finished round. `metrics` is its line of metrics.csv, and `missing` says why a device missed it."""

    folder: Path
    metrics: dict[str, Any]
    missing: Mapping[int, str]

    def figures(self) -> str:
        """Return the round's main figures in words."""
        score = (
            {"loss": "loss {:.4g}"} if self.metrics["accuracy"] is None else {"accuracy": "accuracy {:.2%}"}
        )
        forms = {**score, "nmse_db": "error {:.1f} dB", "devices": "{} devices"}
        known = [name for name in forms if self.metrics[name] is not None]
        return ", ".join(forms[name].format(self.metrics[name]) for name in known)


class StopRun(Exception):
    """A callback wants no round after this one."""


class Callback:
    """Sees each finished round, and each warning. This one does nothing with them.

    If it `is_awaited`, a run in another process waits for `on_round`, and gets its `StopRun` or `RunError`.
    """

    is_awaited = False

    def on_round(self, done: RoundDone) -> None:
        """Take note of a round."""

    def on_warning(self, text: str) -> None:
        """Take note of something that the user should know. The run goes on."""
