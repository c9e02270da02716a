"""From a trained model to the reply that the message asked for."""

from collections.abc import Container, Mapping
from typing import Any, cast

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Context, Error, MessageType, MetricRecord, RecordDict
from flwr.clientapp.mod import adaptiveclipping_mod

from uavfl.channel.signals import normalise
from uavfl.channel.sketch import SKETCH_SEED, SKETCH_SIZE, count_sketch
from uavfl.client import replies
from uavfl.client.arrays import array_of, view
from uavfl.client.messages import answer, local_message
from uavfl.client.training import Trained


class Replier:
    """Replies to a message that brought the model `arrays`, whose weights are named in `trained`."""

    def __init__(
        self,
        arrays: ArrayRecord,
        trained: Container[str],
        lr: float,
        config: Mapping[str, Any],
        is_batched: bool,
    ) -> None:
        self._arrays, self._lr, self._config = arrays, lr, config
        self._before = {name: view(array) for name, array in arrays.items() if name in trained}
        # In single precision at least: in half, a step over the learning rate can overflow.
        dtype = np.result_type(np.float32, *{before.dtype for before in self._before.values()})
        ends = np.cumsum([before.size for before in self._before.values()])
        self._step, self._precision = np.empty(ends[-1], dtype), dtype.type if is_batched else np.float64
        parts = zip(self._before.items(), np.split(self._step, ends[:-1]), strict=True)
        self._parts = {name: part.reshape(before.shape) for (name, before), part in parts}

    def __call__(self, device: int, trained: Trained, examples: int) -> RecordDict | Error:
        metrics = {"num-examples": examples, "train_loss": trained.loss}
        if not self._config.get(replies.WANTS_UPDATE):
            arrays = {name: array_of(trained.values[name]) for name in self._arrays}
            content = replies.reply_content(device, arrays, metrics)
            return self._clipped(content) if replies.CLIPPING_NORM in self._config else content

        with np.errstate(all="ignore"):
            for name, part in self._parts.items():
                np.subtract(self._before[name], trained.values[name], out=part, dtype=part.dtype)
            self._step /= self._lr
            update = normalise(self._step, self._precision)
        if not np.isfinite(update.std):
            return Error(replies.FAILED, replies.NOT_FINITE)
        sent = {name: array_of(trained.values[name]) for name in self._arrays if name not in self._before}
        sent[replies.UPDATE] = array_of(update.values)
        if size := self._config.get(SKETCH_SIZE):
            sent[replies.SKETCH] = array_of(count_sketch(update.values, size, self._config[SKETCH_SEED]))
        return replies.reply_content(device, sent, {**metrics, "mean": update.mean, "std": update.std})

    def _clipped(self, content: RecordDict) -> RecordDict:
        """Pass the weights, without the buffers, through Flower's mod. It serves fixed clipping as well."""
        arrays, metrics = cast(ArrayRecord, content["arrays"]), cast(MetricRecord, content["metrics"])
        before, after = (
            ArrayRecord({name: own[name] for name in self._before}) for own in (self._arrays, arrays)
        )
        config = ConfigRecord({replies.CLIPPING_NORM: self._config[replies.CLIPPING_NORM]})
        message = local_message(RecordDict({"arrays": before, "config": config}), MessageType.TRAIN, 0)
        reply = answer(message, RecordDict({"arrays": after, "metrics": metrics}))
        clipped = adaptiveclipping_mod(message, Context(0, 0, {}, RecordDict(), {}), lambda *_: reply)
        arrays.update(replies.arrays_of(clipped))
        return content
