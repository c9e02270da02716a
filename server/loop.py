"""The round loop: devices train, the strategy aggregates, and the round is saved."""

import math
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress

import numpy as np
from flwr.app import ArrayRecord, Message
from flwr.serverapp import Grid

from uavfl.client.arrays import view
from uavfl.client.replies import DROPPED_OUT, SCHEME_FAILED, fault_in, has_diverged
from uavfl.client.settings import OWN_RATE_NOTE
from uavfl.core.errors import InputError, RunError
from uavfl.core.plugins import Objects, as_run_error
from uavfl.server.apps.running import run_app
from uavfl.server.callbacks import Callback, RoundDone, StopRun
from uavfl.server.events import EventFiles
from uavfl.server.experiment import Experiment
from uavfl.server.grids.cohorts import CohortGrid
from uavfl.server.grids.recovery import Recovery
from uavfl.server.recorder import Recorder
from uavfl.server.silence import nobody_replied
from uavfl.server.store.clock import Clock
from uavfl.server.store.folder import COLUMNS, Row, RunFolder
from uavfl.server.store.resuming import matching_checkpoint
from uavfl.server.wrapped_run import WrappedRun
from uavfl.strategy.catalogue import ERROR_FREE
from uavfl.strategy.uplink import RoundRecord


def train(
    folder: RunFolder, grid: Grid, objects: Objects, callback: Callback, recovery: Recovery | None = None
) -> None:
    """Run the rounds that a folder still lacks. A new run and a resumed one differ in nothing else."""
    try:
        if folder.settings.app.dir:
            return run_app(folder, objects, callback)
        Loop(folder, Experiment(folder.settings, folder.site, objects), callback).run(grid, recovery)
    except (InputError, RunError) as error:
        folder.set_status("failed", str(error))
        raise


class Loop:
    """One run, from its last checkpoint to its end."""

    def __init__(self, folder: RunFolder, experiment: Experiment, callback: Callback) -> None:
        self.folder, self.experiment, self.callback = folder, experiment, callback
        self.settings, self.strategy, self.done = experiment.settings, experiment.strategy, 0
        self._initial = experiment.arrays
        checkpoint = matching_checkpoint(folder, self.settings, experiment.objects)
        folder.rewind(checkpoint.row if checkpoint else None)
        self._clock = Clock(self.settings, has_planner=experiment.has_planner)
        if isinstance(self.strategy, WrappedRun):
            aired = self.strategy.aired
            self._clock = Clock(aired, has_planner=aired.strategy != ERROR_FREE)
            folder.set_link(aired.strategy)
            experiment.warnings += self.strategy.notes
            experiment.notes += self.strategy.notes
        for row in folder.rows():
            self._clock.advance(row["airtime_seconds"])
        if checkpoint:
            self.experiment.arrays, self.done = checkpoint.model, checkpoint.row["round"]
            experiment.restore(checkpoint.strategy)
        if checkpoint and self.done == self.settings.rounds:  # `rounds` may have been lowered to end here.
            folder.amend_last_row(self._test(self.done))

    def run(self, grid: Grid, recovery: Recovery | None) -> None:
        """Run the remaining rounds, or until a callback stops them, and save the final model."""
        self.folder.set_status("running")
        for warning in self.experiment.warnings:
            self.callback.on_warning(warning)
        for note in self.experiment.notes:
            self.folder.add_note(note)
        devices = CohortGrid(grid, self.experiment, self.callback, recovery)
        with ExitStack() as stack:
            recorder, callbacks = Recorder(self.folder, self.experiment, self.callback), list[Callback]()
            if self.settings.tensorboard:
                callbacks.append(stack.enter_context(closing(EventFiles(self.folder))))
            with suppress(StopRun):
                for number in range(self.done + 1, self.settings.rounds + 1):
                    devices.round_number = number
                    (done, record), self.done = self._round(number, devices), number
                    recorder.save(done, record)
                    for callback in (*callbacks, self.callback):
                        callback.on_round(done)
        if not any(row["devices"] for row in self.folder.rows()):
            raise nobody_replied((row["cause"] for row in self.folder.missing()), self.settings)
        is_whole = self.done == self.settings.rounds
        if is_whole:
            self._check_time()
        elif self.done % self.settings.eval_every:
            self.folder.amend_last_row(self._test(self.done))
            if self.settings.tensorboard:
                EventFiles(self.folder).close()
        self.experiment.save_model(self.folder.path / "model.pt")
        for note in self.experiment.last_notes():
            self.callback.on_warning(note)
            self.folder.add_note(note)
        self.folder.set_status("done" if is_whole else "stopped")

    def _test(self, number: int) -> Row:
        with as_run_error(f"Testing the model failed in round {number}"):
            return self.experiment.evaluate(self.experiment.averaged())

    def _round(self, number: int, grid: CohortGrid) -> tuple[RoundDone, RoundRecord]:
        started, before = time.perf_counter(), self.experiment.arrays
        with as_run_error(f"The strategy failed in round {number}"):
            messages = list(self.strategy.configure_train(number, before, self.experiment.config, grid))
        replies, missing = self._screen(number, grid.send_and_receive(messages))
        with as_run_error(f"The strategy failed in round {number}"):
            model, record = self.strategy.aggregate(number, replies)
        for warning in record.warnings:
            self.callback.on_warning(warning)
        if OWN_RATE_NOTE in record.warnings:
            self.folder.add_note(OWN_RATE_NOTE)
        if model is None and (replies or not messages):  # Dropouts have a record of their own.
            self._tell_of_no_model(number, [*record.warnings[-1:], *["It sent no message."] * (not messages)])
        model = before if model is None else model
        self.experiment.advance(number, model)

        row: Row = dict.fromkeys([*COLUMNS, *self.experiment.figures]) | {
            "round": number,
            "devices": len(replies),
        }
        if number % self.settings.eval_every == 0 or number == self.settings.rounds:
            row |= self._test(number)
        if has_diverged(model, before) or not math.isfinite(row["loss"] or 0):
            raise RunError(
                f"Training diverged in round {number}: the model or its loss is NaN or infinite. "
                f"Try a lower {' or '.join(self._step_settings())}."
            )
        row |= record.metrics
        row["emulated_seconds"] = self._clock.advance(row["airtime_seconds"])
        row["round_seconds"] = time.perf_counter() - started
        return RoundDone(self.folder.path, row, missing), record

    def _check_time(self) -> None:
        """Say so if a planner's rounds were not all as long as the one from which they were counted."""
        asked, taken = self.settings.emulated_seconds, self._clock.seconds
        if asked and not -1e-9 * asked <= asked - taken < taken / self.settings.rounds:
            note = "The planner's rounds vary in length, so the run's time is not emulated-seconds."
            self.callback.on_warning(f"{note} It took {taken:g} s.")
            self.folder.add_note(note)

    def _step_settings(self) -> list[str]:
        """Return the settings that may have made the model's steps too long."""
        server = self.settings.server
        suspects = {
            "train.lr": True,
            "server.lr": server.lr > 1 or server.optimiser != "sgd",
            "planner.bias-weight": self.settings.planner.bias_weight > 1,
        }
        return [key for key, is_suspect in suspects.items() if is_suspect]

    def _tell_of_no_model(self, number: int, causes: list[str]) -> None:
        """Warn of a round in which the strategy left the model as it was. A run of only such rounds fails."""
        reason = " ".join(causes)
        if number == self.settings.rounds and _same(self.experiment.arrays, self._initial):
            raise RunError(f"The strategy gave no model in any round. {reason}")
        self.callback.on_warning(f"The strategy gave no model in round {number}. {reason}".strip())
        self.folder.add_note("The strategy gave no model in some rounds, which left the model as it was.")

    def _screen(self, number: int, replies: list[Message]) -> tuple[list[Message], dict[int, str]]:
        """Return the usable replies and why each other device is missing, unless too many really failed."""
        usable, missing, failed = [], {}, {}
        is_encoded = self.experiment.client_settings.scheme is not None
        for reply in replies:
            device = reply.metadata.src_node_id
            if (cause := fault_in(reply, self.experiment.arrays, is_encoded=is_encoded)) is None:
                usable.append(reply)
                continue
            if reply.has_error() and reply.error.code == SCHEME_FAILED:
                raise RunError(f"The scheme failed in round {number}. {cause}")
            missing[device] = cause
            if not (reply.has_error() and reply.error.code == DROPPED_OUT):
                failed[device] = cause
        if failed:
            share, causes = self.settings.faults.min_replies, self._causes(failed)
            report = f"{len(failed)} of {len(replies)} devices failed in round {number}. {causes}"
            if self.settings.privacy.clip:
                raise RunError(
                    f"{report} Under privacy.clip that ends the run, as a failure may depend on data."
                )
            if len(replies) - len(failed) < share * len(replies) - 1e-9:
                raise RunError(f"{report} That leaves fewer than faults.min-replies ({share:g}).")
            self.callback.on_warning(f"{report} The round goes on without them.")
        return usable, missing

    def _causes(self, failed: dict[int, str]) -> str:
        sentences = []
        for cause, count in Counter(failed.values()).most_common(3):
            ids = [self.folder.site.ids[device] for device in sorted(failed) if failed[device] == cause]
            names = ", ".join(ids[:3]) + (f" and {count - 3} more" if count > 3 else "")
            sentences.append(f"{names}: {cause.removesuffix('.')}.")
        return " ".join(sentences)


def _same(arrays: ArrayRecord, others: ArrayRecord) -> bool:
    return all(np.array_equal(view(array), view(others[name])) for name, array in arrays.items())
