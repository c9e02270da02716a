"""The callback that writes a run's rounds for TensorBoard."""

import math
import shutil

from uavfl.core.extras import import_extra
from uavfl.server.callbacks import Callback, RoundDone
from uavfl.server.store.folder import Row, RunFolder

EVENTS_FOLDER = "tensorboard"


class EventFiles(Callback):
    """Starts afresh from metrics.csv, so that each round is there once, wherever the run was cut off."""

    def __init__(self, folder: RunFolder) -> None:
        import_extra("tensorboard", "tensorboard = true")
        from torch.utils.tensorboard import SummaryWriter

        shutil.rmtree(folder.path / EVENTS_FOLDER, ignore_errors=True)
        self._writer = SummaryWriter(folder.path / EVENTS_FOLDER)
        for row in folder.rows():
            self._write(row)

    def on_round(self, done: RoundDone) -> None:
        self._write(done.metrics)
        self._writer.flush()

    def close(self) -> None:
        """Finish the file."""
        self._writer.close()

    def _write(self, row: Row) -> None:
        for name, value in row.items():
            if name != "round" and value is not None and math.isfinite(value):
                self._writer.add_scalar(name, value, row["round"])
