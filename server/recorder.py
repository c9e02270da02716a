"""Saving each round of a run."""

import time

from uavfl.server.callbacks import Callback, RoundDone
from uavfl.server.experiment import Experiment
from uavfl.server.store.checkpoint import Checkpoint, can_save
from uavfl.server.store.folder import RunFolder
from uavfl.server.store.resuming import fixed_values
from uavfl.strategy.uplink import RoundRecord


class Recorder:
    """Saves each round in a folder, and adds the time that this takes to the round's."""

    def __init__(self, folder: RunFolder, experiment: Experiment, watcher: Callback) -> None:
        self._folder, self._experiment, self._watcher = folder, experiment, watcher
        self._fixed = fixed_values(experiment.settings)

    def save(self, done: RoundDone, record: RoundRecord) -> None:
        """Save the plan, the checkpoint and the row."""
        started, experiment, row = time.perf_counter(), self._experiment, done.metrics
        self._folder.add_plan(row["round"], record)
        self._folder.add_missing(row["round"], done.missing)
        state = experiment.state()
        for key in [key for key, value in state.items() if not can_save(value)]:
            self._watcher.on_warning(
                f"A checkpoint can't hold the strategy's {key.rpartition('.')[2]!r} "
                f"({type(state.pop(key)).__name__}), so a resumed run would start that afresh."
            )
        # The checkpoint commits the round. Its row stands in if the run is cut off before the last line.
        checkpoint = Checkpoint(row, experiment.arrays, state, self._fixed, experiment.fingerprint)
        checkpoint.save(self._folder.checkpoint_file)
        row["round_seconds"] += time.perf_counter() - started
        self._folder.add_row(row)
