"""The round loop: devices train, the strategy aggregates, and the round is saved."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from flwr.app import ConfigRecord, Message
from flwr.serverapp import Grid

from channel.errors import InputError, RunError
from client.plugins import Given, describe
from client.replies import DROPPED_OUT, fault_in, has_diverged
from server.checkpoint import Checkpoint, can_save
from server.cohorts import CohortGrid
from server.events import Listener, Notice, RoundDone
from server.experiment import Experiment
from server.folder import COLUMNS, Row, RunFolder
from server.recovery import Recovery
from server.resuming import fixed_values, matching_checkpoint
from server.storage import replacing


def train(
    folder: RunFolder, grid: Grid, given: Given, listen: Listener, recovery: Recovery | None = None
) -> None:
    """Run the rounds that a folder still lacks. A new run and a resumed one differ in nothing else."""
    try:
        Loop(folder, Experiment(folder.settings, folder.site, given), listen).run(grid, recovery)
    except (InputError, RunError) as error:
        folder.set_status("failed", str(error))
        raise


class Loop:
    """One run, from its last checkpoint to its end."""

    def __init__(self, folder: RunFolder, experiment: Experiment, listen: Listener) -> None:
        self.folder, self.experiment, self.listen = folder, experiment, listen
        self.settings, self.strategy = experiment.settings, experiment.strategy
        self.model, self.done = experiment.initial_arrays, 0
        checkpoint = matching_checkpoint(folder, self.settings, experiment.task.fingerprint)
        folder.rewind(checkpoint.row if checkpoint else None)
        if checkpoint:
            self.model, self.done = checkpoint.model, checkpoint.row["round"]
            self.strategy.restore(checkpoint.strategy)
        if checkpoint and self.done == self.settings.rounds:  # `rounds` may have been lowered to end here.
            folder.amend_last_row(experiment.evaluate(self.model))

    def run(self, grid: Grid, recovery: Recovery | None) -> None:
        """Run the remaining rounds, and save the final model."""
        self.folder.set_status("running")
        devices = CohortGrid(grid, self.experiment, self.listen, recovery)
        for number in range(self.done + 1, self.settings.rounds + 1):
            devices.round_number = number
            self.listen(RoundDone(self.folder.path, self._round(number, devices)))
        with replacing(self.folder.path / "model.pt") as stream:
            stream.write(self.experiment.model_file(self.model))
        self.folder.set_status("done")

    def _round(self, number: int, grid: CohortGrid) -> Row:
        started = time.perf_counter()
        with _naming("The strategy", number):
            messages = list(self.strategy.configure_train(number, self.model, ConfigRecord(), grid))
        replies, missing = self._screen(number, grid.send_and_receive(messages))
        with _naming("The strategy", number):
            model, _ = self.strategy.aggregate_train(number, replies)
        before, self.model = self.model, self.model if model is None else model

        row: Row = dict.fromkeys(COLUMNS) | {"round": number, "devices": len(replies)}
        if number % self.settings.eval_every == 0 or number == self.settings.rounds:
            with _naming("Testing the model", number):
                row |= self.experiment.evaluate(self.model)
        if has_diverged(self.model, before) or not math.isfinite(row["loss"] or 0):
            raise RunError(
                f"Training diverged in round {number}: the model or its loss is NaN or infinite. "
                "Try a lower train.lr."
            )
        if flight := self.strategy.last_flight:
            row |= flight.metrics
            self.folder.add_flight(number, flight)
            for warning in flight.warnings:
                self.listen(Notice(warning))
        self.folder.add_missing(number, missing)

        # The checkpoint commits the round. Its row stands in if the run is cut off before the next line.
        self._save(row | {"round_seconds": time.perf_counter() - started})
        row["round_seconds"] = time.perf_counter() - started
        self.folder.add_row(row)
        return row

    def _screen(self, number: int, replies: list[Message]) -> tuple[list[Message], dict[int, str]]:
        """Return the usable replies and why each other device is missing, unless too many really failed."""
        usable, missing, failed = [], {}, {}
        for reply in replies:
            device = reply.metadata.src_node_id
            if (cause := fault_in(reply, self.model)) is None:
                usable.append(reply)
                continue
            missing[device] = cause
            if not (reply.has_error() and reply.error.code == DROPPED_OUT):
                failed[device] = cause
        if failed:
            report = (
                f"{len(failed)} of {len(replies)} devices failed in round {number}. {self._causes(failed)}"
            )
            share = self.settings.faults.min_replies
            if len(replies) - len(failed) < share * len(replies) - 1e-9:
                raise RunError(f"{report} That leaves fewer than faults.min-replies ({share:g}).")
            self.listen(Notice(f"{report} The round goes on without them."))
        return usable, missing

    def _causes(self, failed: dict[int, str]) -> str:
        sentences = []
        for cause, count in Counter(failed.values()).most_common(3):
            ids = [self.folder.site.ids[device] for device in sorted(failed) if failed[device] == cause]
            names = ", ".join(ids[:3]) + (f" and {count - 3} more" if count > 3 else "")
            sentences.append(f"{names}: {cause.removesuffix('.')}.")
        return " ".join(sentences)

    def _save(self, row: Row) -> None:
        state = self.strategy.state()
        for key in [key for key, value in state.items() if not can_save(value)]:
            unsaved = state.pop(key)
            self.listen(
                Notice(
                    f"A checkpoint can't hold the strategy's {key.rpartition('.')[2]!r} "
                    f"({type(unsaved).__name__}), so a resumed run would start that afresh."
                )
            )
        checkpoint = Checkpoint(
            row, self.model, state, fixed_values(self.settings), self.experiment.task.fingerprint
        )
        checkpoint.save(self.folder.checkpoint_file)


@contextmanager
def _naming(culprit: str, round_number: int) -> Iterator[None]:
    """Turn whatever users' code raises into a `RunError` that says where."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise RunError(f"{culprit} failed in round {round_number}. {describe(error)}") from error
