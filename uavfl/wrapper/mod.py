"""The client mod by which a node says which device it is."""

from collections.abc import Callable

from flwr.app import Context, Message, MessageType, MetricRecord

PARTITION_ID = "partition-id"
# Where Flower puts the metrics of a `NumPyClient` or a `Client`.
_OLDER_METRICS = "fitres.metrics"


def device_mod(
    message: Message, context: Context, call_next: Callable[[Message, Context], Message]
) -> Message:
    """Add the node's `partition-id` to the metrics of its train replies, so that it keeps its place."""
    reply = call_next(message, context)
    is_training = message.metadata.message_type.partition(".")[0] == MessageType.TRAIN
    if is_training and reply.has_content() and PARTITION_ID in context.node_config:
        if not reply.content.metric_records:
            reply.content["metrics"] = MetricRecord()
        older = reply.content.config_records.get(_OLDER_METRICS)
        metrics = next(iter(reply.content.metric_records.values())) if older is None else older
        metrics[PARTITION_ID] = int(context.node_config[PARTITION_ID])
    return reply
