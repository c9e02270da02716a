"""The format of a device's reply.

Every reply has the records `arrays`, `metrics` and `device`. To Flower's strategies, `arrays` is the trained
model. Where the message asks for an update, the trainable parameters give way to one normalised vector, and
buffers and frozen parameters stay as they are. A scheme's memory comes and goes in a record of its own, since
nothing lasts on a node. The server only keeps it.
"""

import math
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict

from uavfl.client.arrays import array_of, shapes_of, view
from uavfl.core.arrays import Vector

# In a message's config.
WANTS_UPDATE, CLIPPING_NORM = "normalised-update", "clipping_norm"
OBEYED = ("lr", "proximal-mu", "server-round", CLIPPING_NORM)
# In a reply's arrays. No tensor of a model can have a name that begins with a dot.
UPDATE, SKETCH = ".update", ".sketch"
MEMORY = "memory"
LOUDNESS, JAMS = "loudness", "jams"  # In an attacker's metrics. They are for the air alone.
# Error codes, clear of Flower's own.
DROPPED_OUT, FAILED, SCHEME_FAILED = 100, 101, 102

NOT_FINITE = "its update holds NaN or infinity, so its training has diverged"


def reply_content(device: int, arrays: Mapping[str, Array], metrics: Mapping[str, float]) -> RecordDict:
    """Return the content of a device's reply."""
    record, figures = ArrayRecord(dict(arrays)), MetricRecord(dict(metrics))
    return RecordDict(
        {"arrays": record, "metrics": figures, "device": ConfigRecord({"partition-id": device})}
    )


def memory_record(memory: Mapping[str, Any]) -> ArrayRecord:
    """Return a device's memory as a record. Each key's first letter tells what kind its value is."""
    kinds = (
        "a" if isinstance(v, np.ndarray) else "s" if isinstance(v, np.generic) else "p"
        for v in memory.values()
    )
    return ArrayRecord({kind + key: array_of(memory[key]) for kind, key in zip(kinds, memory, strict=True)})


def memory_in(content: RecordDict) -> dict[str, Any]:
    """Undo `memory_record`, for the one in a message."""
    values = {key: view(array).copy() for key, array in content.array_records.get(MEMORY, {}).items()}
    return {
        key[1:]: v if key[0] == "a" else v[()] if key[0] == "s" else v.item() for key, v in values.items()
    }


def device_of(reply: Message) -> int:
    """Return the number of the device that replied."""
    return cast(int, reply.content["device"]["partition-id"])


def arrays_of(reply: Message) -> ArrayRecord:
    """Return a reply's arrays."""
    return cast(ArrayRecord, reply.content["arrays"])


def metric_of(replies: list[Message], name: str) -> Vector:
    """Return one metric of each reply."""
    return np.array([reply.content["metrics"][name] for reply in replies], float)


def fault_in(reply: Message, model: ArrayRecord, *, is_encoded: bool = False) -> str | None:
    """Return why a reply can't be used to update this model, or None. An encoded one may have any length."""
    if reply.has_error():
        return reply.error.reason or f"error {reply.error.code}"
    arrays, shapes = arrays_of(reply), shapes_of(model)
    if UPDATE in arrays:
        entries = sum(math.prod(shapes.pop(name)) for name in model if name not in arrays)
        shapes[UPDATE] = (math.prod(arrays[UPDATE].shape) if is_encoded else entries,)
    for name in sorted(set(shapes).union(arrays) - {SKETCH}):
        shape = tuple(arrays[name].shape) if name in arrays else None
        if shape != shapes.get(name):
            return f"its {name.lstrip('.')} has the wrong shape: {shape}, not {shapes.get(name)}"
    metrics = np.array(list(reply.content["metrics"].values()))
    return NOT_FINITE if has_diverged(arrays, model) or not np.isfinite(metrics).all() else None


def has_diverged(arrays: ArrayRecord, before: ArrayRecord) -> bool:
    """Return whether a value has become NaN or infinite. A mask may have been infinite all along."""
    for name, array in arrays.items():
        sound = np.isfinite(view(array))
        if not sound.all() and not (name in before and (sound | ~np.isfinite(view(before[name]))).all()):
            return True
    return False
