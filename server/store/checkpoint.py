"""A checkpoint: arrays and JSON in one NumPy archive, which loads without running any code."""

import json
import zipfile
from collections import Counter, OrderedDict, defaultdict
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import torch
from flwr.app import Array, ArrayRecord
from flwr.common import Parameters, ndarrays_to_parameters, parameters_to_ndarrays

from uavfl.client.arrays import view
from uavfl.core.arrays import Matrix
from uavfl.core.errors import InputError
from uavfl.core.storage import replacing


@dataclass(frozen=True)
class Checkpoint:
    """All that the round after `row["round"]` depends on.

    `settings` and `fingerprint` are those that the rounds so far were run with. Random streams need no
    saving, as each round's are new.
    """

    row: dict[str, Any]
    model: ArrayRecord
    strategy: dict[str, Any]
    settings: dict[str, Any]
    fingerprint: str

    def save(self, file: Path) -> None:
        """Replace the file with this checkpoint."""
        arrays: dict[str, Any] = {}
        index = {field.name: _encode(getattr(self, field.name), arrays) for field in fields(self)}
        with replacing(file) as stream:
            np.savez(stream, index=np.frombuffer(json.dumps(index).encode(), np.uint8), **arrays)


def load_checkpoint(file: Path) -> Checkpoint | None:
    """Return the checkpoint in a file, or None if there is no file yet."""
    if not file.exists():
        return None
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            index = json.loads(arrays["index"].tobytes())
            return Checkpoint(**{name: _decode(node, arrays) for name, node in index.items()})
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{file} is truncated or damaged ({error}).") from None


def can_save(value: Any) -> bool:
    """Return whether a checkpoint can hold this value."""
    try:
        _encode(value, {})
    except (TypeError, RecursionError):
        return False
    return True


_SEQUENCES = {"list": list, "tuple": tuple, "set": set}
_MAPPINGS: dict[str, Any] = {"dict": dict, "OrderedDict": OrderedDict, "Counter": Counter}
_FACTORIES: dict[str, Any] = {"int": int, "float": float, "dict": dict, **_SEQUENCES}


def _encode(value: Any, arrays: dict[str, Matrix]) -> Any:
    """Return JSON for a value: a plain one as it is, any other as [kind, content]."""

    def stored(array: Matrix) -> str:
        if array.dtype.hasobject:
            raise TypeError("an array of objects")
        arrays[key := str(len(arrays))] = array
        return key

    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return ["array" if isinstance(value, np.ndarray) else "scalar", stored(np.asarray(value))]
    if isinstance(value, torch.Tensor):
        return ["tensor", stored(value.numpy(force=True))]
    if isinstance(value, ArrayRecord):
        return ["record", {name: stored(view(array)) for name, array in value.items()}]
    if isinstance(value, Parameters) and value.tensor_type == "numpy.ndarray":
        return ["parameters", list(map(stored, parameters_to_ndarrays(value)))]
    if isinstance(value, np.random.Generator):
        return ["generator", _encode(value.bit_generator.state, arrays)]
    if type(value) is defaultdict and value.default_factory in _FACTORIES.values():
        return ["defaultdict", [value.default_factory.__name__, _encode(dict(value), arrays)]]  # type: ignore[union-attr]
    if type(value) in _MAPPINGS.values():
        return [type(value).__name__, [[_encode(part, arrays) for part in item] for item in value.items()]]
    if type(value) in _SEQUENCES.values():
        return [type(value).__name__, [_encode(item, arrays) for item in value]]
    raise TypeError(type(value).__name__)


def _decode(node: Any, arrays: Any) -> Any:
    match node:
        case ["array", key]:
            return arrays[key]
        case ["scalar", key]:
            return arrays[key][()]
        case ["tensor", key]:
            return torch.from_numpy(arrays[key])
        case ["record", keys]:
            return ArrayRecord({name: Array(arrays[key]) for name, key in keys.items()})
        case ["parameters", keys]:
            return ndarrays_to_parameters([arrays[key] for key in keys])
        case ["generator", content]:
            state = _decode(content, arrays)
            kinds = {kind.__name__: kind for kind in np.random.BitGenerator.__subclasses__()}
            bits = kinds[state["bit_generator"]]()
            bits.state = state
            return np.random.Generator(bits)
        case ["defaultdict", [factory, content]]:
            return defaultdict(_FACTORIES[factory], _decode(content, arrays))
        case [kind, items] if kind in _MAPPINGS:
            return _MAPPINGS[kind]({_decode(key, arrays): _decode(value, arrays) for key, value in items})
        case [kind, items]:
            return _SEQUENCES[kind](_decode(item, arrays) for item in items)
    return node
