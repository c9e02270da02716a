"""The work that an engine is given."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from channel.errors import RunError
from client.plugins import Given
from server.events import Listener, Notice
from server.folder import RunFolder
from server.recovery import Recovery
from server.settings import NodeSettings

if TYPE_CHECKING:
    from flwr.serverapp import Grid


@dataclass(frozen=True)
class Job:
    """Run folders to bring to their end, in order. `log` takes Flower's and Ray's output.

    `recovery` is None where an engine can't be restarted.
    """

    folders: list[Path]
    given: Given
    nodes: NodeSettings
    log: Path
    recovery: Recovery | None = None
    is_study: bool = False

    def work(self, grid: "Grid", listen: Listener) -> None:
        """Train each folder. In a study, a run that fails does not stop the others."""
        from server.loop import train  # It brings torch, which an engine's supervisor does without.

        for path in self.folders:
            recovery = self.recovery and (self.recovery if self.recovery.folder == path else Recovery(path))
            try:
                train(RunFolder(path), grid, self.given, listen, recovery)
            except RunError as error:
                if not self.is_study:
                    raise
                listen(Notice(f"{path.name} stopped, and the study goes on. {error}"))
