"""From a trained model to the reply that the message asked for."""

from collections.abc import Container, Mapping
from typing import Any, cast

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Context, Error, MessageType, MetricRecord, RecordDict
from flwr.clientapp.mod import adaptiveclipping_mod

from uavfl.channel.privacy import CLIP
from uavfl.channel.signals import Normalised
from uavfl.client import replies
from uavfl.client.arrays import array_of, view
from uavfl.client.encoding import Device, Watch, signal_of
from uavfl.client.messages import answer, local_message
from uavfl.client.training import Trained
from uavfl.core.errors import InputError, RunError


class Replier:
    """Replies to a message that brought the model `arrays`, whose weights are named in `trained`."""

    def __init__(
        self,
        arrays: ArrayRecord,
        trained: Container[str],
        lr: float,
        config: Mapping[str, Any],
        is_batched: bool,
        scheme: object | None = None,
    ) -> None:
        self._scheme, self._watch = scheme, Watch(scheme)
        self._arrays, self._lr, self._config = arrays, lr, config
        self._before = {name: view(array) for name, array in arrays.items() if name in trained}
        # In single precision at least: in half, a step over the learning rate can overflow.
        dtype = np.result_type(np.float32, *{before.dtype for before in self._before.values()})
        ends = np.cumsum([before.size for before in self._before.values()])
        self._step, self._precision = np.empty(ends[-1], dtype), dtype.type if is_batched else np.float64
        parts = zip(self._before.items(), np.split(self._step, ends[:-1]), strict=True)
        self._parts = {name: part.reshape(before.shape) for (name, before), part in parts}

    def __call__(self, device: Device, trained: Trained) -> RecordDict | Error:
        metrics = {"num-examples": device.examples, "train_loss": trained.loss}
        if not self._config.get(replies.WANTS_UPDATE):
            arrays = {name: array_of(trained.values[name]) for name in self._arrays}
            content = replies.reply_content(device.number, arrays, metrics)
            return self._clipped(content) if replies.CLIPPING_NORM in self._config else content

        with np.errstate(all="ignore"):
            for name, part in self._parts.items():
                np.subtract(self._before[name], trained.values[name], out=part, dtype=part.dtype)
            self._step /= self._lr
            is_private = CLIP in self._config
            if (self._scheme is not None or is_private) and not np.isfinite(self._step).all():
                return Error(replies.FAILED, replies.NOT_FINITE)
            try:
                update, sketch = signal_of(self._step, self._scheme, device, self._config, self._precision)
            except (InputError, RunError) as error:
                return Error(replies.SCHEME_FAILED, str(error))
        if not np.isfinite(update.std):
            return Error(replies.FAILED, replies.NOT_FINITE)
        if is_private:
            return self._private(device, update)
        sent = {name: array_of(trained.values[name]) for name in self._arrays if name not in self._before}
        sent[replies.UPDATE] = array_of(update.values)
        sent |= {} if sketch is None else {replies.SKETCH: array_of(sketch)}
        content = replies.reply_content(
            device.number, sent, {**metrics, "mean": update.mean, "std": update.std}
        )
        if device.memory:
            content[replies.MEMORY] = replies.memory_record(device.memory)
        if self._scheme is not None and (warnings := self._watch.warnings()):
            content.config_records["device"]["warnings"] = warnings
        return content

    def _private(self, device: Device, signal: Normalised) -> RecordDict | Error:
        """Return a reply in which only the signal depends on the device's data."""
        if device.memory or (self._scheme is not None and self._watch.warnings()):
            place = "device.memory, which the server stores" if device.memory else "self, which devices share"
            name = type(self._scheme).__name__
            return Error(
                replies.SCHEME_FAILED, f"privacy.clip can't serve {name}: it keeps state in {place}."
            )
        frozen = {name: array for name, array in self._arrays.items() if name not in self._before}
        metrics = {"num-examples": device.examples, "mean": signal.mean, "std": signal.std}
        return replies.reply_content(
            device.number, frozen | {replies.UPDATE: array_of(signal.values)}, metrics
        )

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
