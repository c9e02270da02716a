"""What the round loop tells whoever is watching."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias


class RoundDone(NamedTuple):
    """A round is saved; `row` is its line of metrics.csv."""

    folder: Path
    row: dict[str, Any]

    def figures(self) -> str:
        """Return the round's main figures in words."""
        forms = {"accuracy": "accuracy {:.2%}", "nmse_db": "error {:.1f} dB", "devices": "{} devices"}
        return ", ".join(
            form.format(self.row[name]) for name, form in forms.items() if self.row[name] is not None
        )


class Notice(NamedTuple):
    """Something that the user should know. The run goes on."""

    text: str


Listener: TypeAlias = Callable[[RoundDone | Notice], None]
