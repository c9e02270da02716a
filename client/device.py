"""The ClientApp of one device: it trains on its share of the data, one device a message."""

import logging
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from flwr.app import Array, ArrayRecord, Context, Error, Message, RecordDict
from flwr.clientapp import ClientApp
from torch import Tensor

from channel.errors import InputError, RunError
from channel.randomness import draw_seed, stream
from channel.signals import normalise
from channel.sketch import count_sketch
from client import replies
from client.arrays import load, record_of, tensors_of, view
from client.compute import Overdue, processor, repeatable, time_limit
from client.data.examples import DataSet
from client.data.loading import load_data
from client.data.splits import split
from client.envelopes import answer
from client.models import build_model
from client.plugins import Given, describe
from client.settings import Task
from client.training import train


class Trainer:
    """The data and the model that all devices in one process use in turn."""

    def __init__(self, task: Task, data: DataSet, given: Given) -> None:
        if data.fingerprint != task.fingerprint:
            raise InputError(
                f"Its copy of {task.data.name} differs from the server's: the fingerprint is "
                f"{data.fingerprint}, not {task.fingerprint}."
            )
        self.task, self.data, self._given = task, data, given
        self.shares = split(data.train.labels.numpy(), task.villages, task.data, task.seed)
        self._model = build_model(task.train, data, task.seed, given)

    def reply(
        self, device: int, round_number: int, arrays: ArrayRecord, config: dict[str, Any]
    ) -> RecordDict:
        """Train one device from the global model, and return the content of its reply."""
        settings, lr = self.task.train, config.get("lr", self.task.train.lr)
        load(tensors_of(self._model), arrays)
        with repeatable(draw_seed(stream(self.task.seed, "training", round_number, device))):
            batches = self._batches(device, round_number)
            loss = train(self._model, batches, lr, settings.momentum, config.get("proximal-mu", 0.0))
        tensors = tensors_of(self._model)
        metrics = {"num-examples": len(self.shares[device]), "train_loss": loss}
        if not config.get(replies.WANTS_UPDATE):
            return replies.reply_content(device, record_of(tensors), metrics)

        trained = [name for name in arrays if tensors[name].requires_grad]
        steps = [(view(arrays[name]) - tensors.pop(name).numpy(force=True)).ravel() for name in trained]
        with np.errstate(all="ignore"):
            update = normalise(np.concatenate(steps) / lr)
        if not np.isfinite(update.std):
            raise RunError(replies.NOT_FINITE)
        sent = {**record_of(tensors), replies.UPDATE: Array(update.values)}
        if size := config.get(replies.SKETCH_SIZE):
            sent[replies.SKETCH] = Array(count_sketch(update.values, size, config[replies.SKETCH_SEED]))
        return replies.reply_content(device, sent, {**metrics, "mean": update.mean, "std": update.std})

    def rebuild_model(self) -> None:
        """Start again from a new model, since a failure may have left this one in any state."""
        self._model = build_model(self.task.train, self.data, self.task.seed, self._given)

    def _batches(self, device: int, round_number: int) -> Iterator[tuple[Tensor, Tensor]]:
        settings, share = self.task.train, self.shares[device]
        rng = stream(self.task.seed, "batches", round_number, device)
        for _ in range(settings.steps):
            chosen = rng.choice(share, min(settings.batch_size, len(share)), replace=False)
            yield self.data.train.batch(torch.from_numpy(chosen), processor(settings.use_gpu))


def trainer_for(task: Task, given: Given) -> Trainer:
    """Return this process's trainer for a task, making it only the first time."""
    model = given.get(task.train.model)
    return _trainer(task, load_data(task.data, given), model)


@lru_cache(maxsize=1)
def _trainer(task: Task, data: DataSet, model: object) -> Trainer:
    return Trainer(task, data, {} if model is None else {task.train.model: model})


def device_app(task: Task, given: Given) -> ClientApp:
    """Return the ClientApp of a run's devices. A node's `partition-id` says which device it is."""
    app = ClientApp()

    @app.train()
    def train_device(message: Message, context: Context) -> Message:
        return answer(message, _outcome(task, given, message, int(context.node_config["partition-id"])))

    return app


def _outcome(task: Task, given: Given, message: Message, device: int) -> RecordDict | Error:
    config = {
        key: value for record in message.content.config_records.values() for key, value in record.items()
    }
    round_number = int(str(config.get("server-round", message.metadata.group_id)))
    if stream(task.seed, "dropout", round_number, device).random() < task.faults.dropout:
        return Error(replies.DROPPED_OUT, "dropped out")
    trainer = trainer_for(task, given)
    try:
        with time_limit(task.faults.timeout_seconds):
            return trainer.reply(
                device, round_number, next(iter(message.content.array_records.values())), config
            )
    except Overdue:
        cause = f"it trained for longer than faults.timeout-seconds ({task.faults.timeout_seconds:g} s)"
    except (Exception, SystemExit) as error:
        logging.getLogger("flwr").exception("Device %d failed in round %d", device, round_number)
        cause = describe(error)
    trainer.rebuild_model()
    return Error(replies.FAILED, cause)
