"""From trained models to updates, and from the estimate back to a model."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from flwr.app import Array, Message

from uavfl.core.arrays import Matrix, Vector
from uavfl.core.errors import InputError, RunError
from uavfl.wrapper.replies import arrays_in


def has_diverged(reply: Message, model: Mapping[str, Matrix]) -> bool:
    """Return whether a value has become NaN or infinite. Refuse arrays that are not the model's."""
    is_sound = True
    for name, array in arrays_in(reply).items():
        if name not in model or tuple(array.shape) != model[name].shape:
            sent = f"the shape {model[name].shape}" if name in model else "no array of that name"
            raise InputError(
                f"A train reply has the array {name!r} of shape {tuple(array.shape)}, but the model that was "
                f"sent has {sent}. Reply with the trained model, under the same keys."
            )
        if (values := array.numpy()).dtype.kind not in "biuf":
            raise InputError(f"The array {name!r} is of type {array.dtype}. Only real numbers can be sent.")
        is_sound &= bool((np.isfinite(values) | ~np.isfinite(model[name])).all())
    return not is_sound


class Updates:
    """What one round's replies changed in the model, as one vector a device.

    `before` holds the arrays that travel, in the replies' precision: those of floats that are not among the
    `buffers`, and that some device changes, now or `earlier`. So a frozen layer gets no noise. Of arrays that
    are equal in every reply, as tied weights are, only the last travels. `twins` gives it for the others.
    """

    def __init__(
        self,
        model: Mapping[str, Matrix],
        replies: list[Message],
        buffers: Iterable[str],
        earlier: Iterable[str],
    ) -> None:
        self.replies, records = replies, [arrays_in(reply) for reply in replies]
        if odd := [name for record in records for name in record.keys() ^ records[0].keys()]:
            raise InputError(f"Some train replies have the array {min(odd)!r}, and others don't.")
        self._model, self.before = model, dict[str, Matrix]()
        self.twins, senders = dict[str, str](), dict[tuple[bytes, ...], str]()
        for name in [name for name in model if records and name in records[0] and name not in buffers][::-1]:
            content = tuple(record[name].data for record in records)
            if content in senders and name not in earlier:
                self.twins[name] = senders[content]
                continue
            dtype = np.result_type(*{record[name].dtype for record in records})
            before = model[name].astype(dtype, copy=False)
            is_same = (np.array_equal(record[name].numpy(), before, equal_nan=True) for record in records)
            if dtype.kind == "f" and (name in earlier or not all(is_same)):
                self.before[name], senders[content] = before, name
        self.before = dict(reversed(self.before.items()))
        self.entries = sum(before.size for before in self.before.values())

    def trained(self, name: str) -> Iterator[Matrix]:
        """Yield each device's values of one array."""
        return (arrays_in(reply)[name].numpy() for reply in self.replies)

    def of(self, reply: Message) -> Vector:
        """Return one device's update, in single precision at least. A mask's infinite entries stay."""
        dtype, record = np.result_type(np.float32, *self.before.values()), arrays_in(reply)
        parts = []
        for name, before in self.before.items():
            parts.append(change := np.zeros(before.shape, dtype))
            np.subtract(before, record[name].numpy(), change, where=np.isfinite(before), dtype=dtype)
        return np.concatenate(parts, axis=None)

    def exact_numbers(self, reply: Message) -> int:
        """Return the size of the arrays that a device changed, but that are kept off the air."""
        arrays = (
            (array.numpy(), self._model[name])
            for name, array in arrays_in(reply).items()
            if name not in self.before and name not in self.twins
        )
        return sum(new.size for new, old in arrays if not np.array_equal(new, old))

    def applied(self, update: Vector) -> dict[str, Array]:
        """Return the arrays of a device whose update this was."""
        ends, arrays = np.cumsum([before.size for before in self.before.values()]), {}
        for (name, before), part in zip(self.before.items(), np.split(update, ends[:-1]), strict=True):
            with np.errstate(over="ignore"):
                values = np.asarray(before - part.reshape(before.shape), before.dtype)
            if (np.isfinite(before) & ~np.isfinite(values)).any():
                raise RunError(f"The estimate of the array {name!r} is NaN or too large for {before.dtype}.")
            arrays[name] = Array(values)
        return arrays | {name: arrays[sender] for name, sender in self.twins.items()}
