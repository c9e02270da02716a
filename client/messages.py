"""Many devices' messages inside one Flower message, and the two Flower internals that this takes."""

import json
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, cast

from flwr.app import DEFAULT_TTL, ConfigRecord, Error, Message, Metadata, RecordDict
from flwr.supercore.task_identity import TaskIdentity

SERVER_NODE_ID = 1


def assume_server_identity() -> None:
    """Let strategies make messages outside Flower's runtime, which would otherwise set this identity."""
    with suppress(RuntimeError):
        if TaskIdentity.run_id is not None:
            return
    TaskIdentity.task_id, TaskIdentity.run_id, TaskIdentity.node_id = 1, 1, SERVER_NODE_ID


def local_message(content: RecordDict, message_type: str, round_number: int) -> Message:
    """Return a message for an app in this process. It needs no identity, which a Ray worker lacks."""
    metadata = Metadata(
        run_id=0,
        message_id="",
        src_node_id=SERVER_NODE_ID,
        dst_node_id=0,
        reply_to_message_id="",
        group_id=str(round_number),
        created_at=time.time(),
        ttl=DEFAULT_TTL,
        message_type=message_type,
    )
    return Message(content=content, metadata=metadata)  # type: ignore[call-overload]


def answer(message: Message, outcome: RecordDict | Error) -> Message:
    """Return the reply to a message, be it content or an error."""
    return Message(cast(RecordDict, outcome), reply_to=message)


def pack_cohort(parts: Mapping[int, RecordDict | Error]) -> RecordDict:
    """Put each device's content or error in one record. What several share travels once."""
    records: dict[int, tuple[str, Any]] = {}
    entries: dict[int, tuple[Any, list[int]]] = {}
    for device, part in parts.items():
        if id(part) not in entries:
            entries[id(part)] = (
                [part.code, part.reason] if isinstance(part, Error) else _keys(part, records),
                [],
            )
        entries[id(part)][1].append(device)
    return RecordDict(
        dict(records.values()) | {"index": ConfigRecord({"json": json.dumps([*entries.values()])})}
    )


def _keys(content: RecordDict, records: dict[int, tuple[str, Any]]) -> dict[str, str]:
    return {name: records.setdefault(id(own), (str(len(records)), own))[0] for name, own in content.items()}


def unpack_cohort(packed: RecordDict) -> dict[int, RecordDict | Error]:
    """Undo `pack_cohort`."""
    parts: dict[int, RecordDict | Error] = {}
    for entry, devices in json.loads(str(packed["index"]["json"])):
        part = (
            Error(*entry)
            if isinstance(entry, list)
            else RecordDict({name: packed[key] for name, key in entry.items()})
        )
        parts |= dict.fromkeys(devices, part)
    return parts
