"""Reading and rewriting the replies of a ClientApp that knows nothing of uavfl."""

import copy
from collections.abc import Iterable, Mapping

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Error, Message, RecordDict

from uavfl.core.arrays import Matrix, Vector
from uavfl.core.errors import InputError

# Clear of Flower's own error codes.
LEFT_OUT = 100


def model_in(messages: Iterable[Message]) -> dict[str, Matrix]:
    """Return the model that a strategy's messages broadcast: the record `arrays`, or else their first."""
    records = [message.content.array_records for message in messages]
    models = [own.get("arrays", next(iter(own.values()), ArrayRecord())) for own in records]
    if any(model is not models[0] and model != models[0] for model in models):
        raise InputError(
            "The strategy sends nodes different models. Over the air, their updates add up, "
            "so all must train from the same one."
        )
    return {name: array.numpy() for name, array in models[0].items()} if models else {}


def arrays_in(reply: Message) -> ArrayRecord:
    """Return a reply's trained model."""
    records = reply.content.array_records
    if len(records) != 1:
        raise InputError(
            f"A train reply must hold one ArrayRecord, the trained model, and this holds {len(records)}."
        )
    return next(iter(records.values()))


def metric_in(reply: Message, name: str) -> object:
    """Return one of a reply's metrics, or None if it has none of that name."""
    return next((own[name] for own in reply.content.metric_records.values() if name in own), None)


def shares_by(key: str, replies: list[Message]) -> Vector:
    """Return b, each reply's share of the metric that it is weighted by."""
    weights = [metric_in(reply, key) for reply in replies]
    for weight in weights:
        if not (isinstance(weight, int | float) and 0 <= weight < np.inf):
            raise InputError(
                f"Updates are weighted by the metric {key!r}, so each train reply must give it "
                f"as a number from 0 up, not {weight}."
            )
    values = np.array(weights, float)
    if not values.any():
        raise InputError(f"Updates are weighted by the metric {key!r}, which is 0 in every reply.")
    return values / values.sum()


def flagged(shares: Vector, replies: list[Message]) -> list[Vector]:
    """Return the shares without the replies in which a flag, such as `is_straggler`, is true, or is false."""
    own = [reply.content.config_records.get("fit", ConfigRecord()) for reply in replies]
    names = sorted({name for metrics in own for name in metrics if isinstance(metrics[name], bool)})
    flags = [np.array([bool(metrics.get(name)) for metrics in own]) for name in names]
    kept = [shares * mask for flag in flags for mask in (~flag, flag)]
    return [values / values.sum() for values in kept if values.any()]


def holding(reply: Message, arrays: Mapping[str, Array]) -> Message:
    """Return a copy of a reply with some of its arrays replaced. A strategy may take the copy apart."""
    own = arrays_in(reply)
    model = ArrayRecord({**own, **arrays})
    content = {key: model if part is own else copy.deepcopy(part) for key, part in reply.content.items()}
    return Message(content=RecordDict(content), metadata=copy.copy(reply.metadata))  # type: ignore[call-overload]


def failed(reply: Message, cause: str) -> Message:
    """Return the error that takes the place of a reply."""
    return Message(error=Error(LEFT_OUT, cause), metadata=reply.metadata)  # type: ignore[call-overload]
