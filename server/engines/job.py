"""The work that an engine is given."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from uavfl.core.errors import RunError
from uavfl.core.plugins import Objects
from uavfl.server.callbacks import Callback
from uavfl.server.config.settings import NodeSettings
from uavfl.server.grids.recovery import Recovery
from uavfl.server.store.folder import RunFolder

if TYPE_CHECKING:
    from flwr.serverapp import Grid


@dataclass(frozen=True)
class Job:
    """Run folders to bring to their end, in order. `log` takes Flower's and Ray's output.

    `recovery` is None where an engine can't be restarted. `side_by_side` is how many runs train at once as
    Ray tasks, each in about `run_bytes` of memory; at 0 they take turns on Flower's nodes. `is_awaited`
    is that of the callback in the user's process.
    """

    folders: list[Path]
    objects: Objects
    nodes: NodeSettings
    log: Path
    recovery: Recovery | None = None
    is_study: bool = False
    side_by_side: int = 0
    run_bytes: float = 0
    is_awaited: bool = False

    def work(self, grid: "Grid", callback: Callback) -> None:
        """Train each folder. In a study, a run that fails does not stop the others."""
        from uavfl.server.loop import train  # It brings torch, which an engine's supervisor does without.

        for path in self.folders:
            recovery = self.recovery and (self.recovery if self.recovery.folder == path else Recovery(path))
            try:
                train(RunFolder(path), grid, self.objects, callback, recovery)
            except RunError as error:
                if not self.is_study:
                    raise
                callback.on_warning(f"{path.name} stopped, and the study goes on. {error}")
