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

from uavfl.channel.signals import normalise
from uavfl.channel.sketch import SKETCH_SEED, SKETCH_SIZE, count_sketch
from uavfl.client import replies
from uavfl.client.arrays import load, record_of, tensors_of, view
from uavfl.client.compute import Overdue, processor, repeatable, time_limit
from uavfl.client.data.examples import DataSet
from uavfl.client.data.loading import load_data
from uavfl.client.data.splits import split
from uavfl.client.messages import answer
from uavfl.client.models import build_model
from uavfl.client.settings import ClientSettings
from uavfl.client.training import train
from uavfl.core.errors import InputError, RunError
from uavfl.core.plugins import Objects, describe
from uavfl.core.randomness import draw_seed, stream


class Trainer:
    """The data and the model that all devices in one process use in turn."""

    def __init__(self, settings: ClientSettings, data: DataSet, objects: Objects) -> None:
        if data.fingerprint != settings.fingerprint:
            raise InputError(
                f"Its copy of {settings.data.name} differs from the server's: the fingerprint is "
                f"{data.fingerprint}, not {settings.fingerprint}."
            )
        self.settings, self.data, self._given = settings, data, objects
        self.shares = split(data.train.labels.numpy(), settings.villages, settings.data, settings.seed)
        self._model = build_model(settings.train, data, settings.seed, objects)

    def reply(
        self, device: int, round_number: int, arrays: ArrayRecord, config: dict[str, Any]
    ) -> RecordDict:
        """Train one device from the global model, and return the content of its reply."""
        training, lr = self.settings.train, config.get("lr", self.settings.train.lr)
        load(tensors_of(self._model), arrays)
        with repeatable(draw_seed(stream(self.settings.seed, "training", round_number, device))):
            batches = self._batches(device, round_number)
            loss = train(self._model, batches, lr, training.momentum, config.get("proximal-mu", 0.0))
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
        if size := config.get(SKETCH_SIZE):
            sent[replies.SKETCH] = Array(count_sketch(update.values, size, config[SKETCH_SEED]))
        return replies.reply_content(device, sent, {**metrics, "mean": update.mean, "std": update.std})

    def rebuild_model(self) -> None:
        """Start again from a new model, since a failure may have left this one in any state."""
        self._model = build_model(self.settings.train, self.data, self.settings.seed, self._given)

    def _batches(self, device: int, round_number: int) -> Iterator[tuple[Tensor, Tensor]]:
        training, share = self.settings.train, self.shares[device]
        rng = stream(self.settings.seed, "batches", round_number, device)
        for _ in range(training.steps):
            chosen = rng.choice(share, min(training.batch_size, len(share)), replace=False)
            yield self.data.train.batch(torch.from_numpy(chosen), processor(training.use_gpu))


def trainer_for(settings: ClientSettings, objects: Objects) -> Trainer:
    """Return this process's trainer for a run, making it only the first time."""
    model = objects.get(settings.train.model)
    return _trainer(settings, load_data(settings.data, objects), model)


@lru_cache(maxsize=1)
def _trainer(settings: ClientSettings, data: DataSet, model: object) -> Trainer:
    return Trainer(settings, data, {} if model is None else {settings.train.model: model})


def device_app(settings: ClientSettings, objects: Objects) -> ClientApp:
    """Return the ClientApp of a run's devices. A node's `partition-id` says which device it is."""
    app = ClientApp()

    @app.train()
    def train_device(message: Message, context: Context) -> Message:
        return answer(message, _outcome(settings, objects, message, int(context.node_config["partition-id"])))

    return app


def _outcome(settings: ClientSettings, objects: Objects, message: Message, device: int) -> RecordDict | Error:
    config = {key: record[key] for record in message.content.config_records.values() for key in record}
    round_number = int(str(config.get("server-round", message.metadata.group_id)))
    if stream(settings.seed, "dropout", round_number, device).random() < settings.faults.dropout:
        return Error(replies.DROPPED_OUT, "dropped out")
    trainer = trainer_for(settings, objects)
    try:
        with time_limit(settings.faults.timeout_seconds):
            return trainer.reply(
                device, round_number, next(iter(message.content.array_records.values())), config
            )
    except Overdue:
        cause = f"it trained for longer than faults.timeout-seconds ({settings.faults.timeout_seconds:g} s)"
    except (Exception, SystemExit) as error:
        logging.getLogger("flwr").exception("Device %d failed in round %d", device, round_number)
        cause = describe(error)
    trainer.rebuild_model()
    return Error(replies.FAILED, cause)
