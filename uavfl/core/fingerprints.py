"""Telling whether a user's code, or an object that stands under the same name, is the one from before."""

import dis
import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from uavfl.core.copying import attributes
from uavfl.core.plugins import is_users_file

MAX_DEPTH = 8
_PLAIN = (bool, int, float, complex, str, bytes, np.generic, Path, type(None))


def object_fingerprint(thing: object) -> str:
    """Return a hash of what a name leaves open: an instance's arguments, a closure's values, and code.

    What the object may itself change, such as a list that a closure appends to, is left out.
    """
    return _hash(_parts(thing, MAX_DEPTH))


def source_fingerprints(thing: Any) -> dict[str, str]:
    """Return a hash of each of the user's modules that an object's code can reach, by the module's name.

    An instance's plain attributes that are not its arguments count as its code too.
    """
    hashes: dict[str, str] = {}
    pending, seen = [thing], set[int]()
    while pending:
        if id(item := pending.pop()) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, partial | MethodType):
            pending.append(item.func if isinstance(item, partial) else item.__self__)
        elif isinstance(item, ModuleType):
            if (
                isinstance(file := vars(item).get("__file__"), str)
                and item.__name__ != "__main__"
                and is_users_file(file)
            ):
                with suppress(OSError):
                    hashes[item.__name__] = _hash([Path(file).read_bytes()])
                pending += vars(item).values()
        elif not isinstance(item, FunctionType | type):
            pending.append(type(item))
        elif item.__module__ != "__main__":
            pending.append(sys.modules.get(item.__module__))
        else:  # A script changes in order to resume, so only the parts of it that run are compared.
            pending += [*item.__bases__, *vars(item).values()] if isinstance(item, type) else _globals(item)
            if isinstance(item, FunctionType):
                plain = [value for value in _globals(item) if isinstance(value, _PLAIN)]
                hashes[item.__qualname__] = _hash([*_code_parts(item.__code__), *plain])
    if not isinstance(thing, FunctionType | type):
        known = ("training", *_arguments(thing))
        others = [item for item in attributes(thing).items() if _is_plain(item) and item[0] not in known]
        hashes["attributes"] = _hash(others)
    return hashes


def _hash(parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part if isinstance(part, bytes) else repr(part).encode())
    return digest.hexdigest()[:16]


def _parts(thing: Any, depth: int) -> Iterator[object]:
    if isinstance(thing, _PLAIN):
        yield thing
    elif isinstance(thing, FunctionType):
        yield from _function_parts(thing, depth - 1)
    elif isinstance(thing, type | ModuleType) or depth < 0:
        yield getattr(thing, "__name__", None)
    elif hasattr(thing, "state_dict") and hasattr(thing, "modules"):  # A torch module.
        for layer in thing.modules():
            yield from (type(layer).__name__, *filter(_is_plain, _arguments(layer).items()))
        for tensor in thing.state_dict().values():
            with suppress(Exception):  # A lazy layer has no values yet.
                yield tensor.detach().cpu().double().numpy().tobytes()
    elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        yield thing.tobytes()
    else:
        yield type(thing).__name__
        for member in _members(thing):
            yield from _parts(member, depth - 1)


def _members(thing: Any) -> list[Any]:
    if isinstance(thing, partial):
        return [thing.func, *filter(_is_constant, [*thing.args, *thing.keywords.items()])]
    if isinstance(thing, MethodType):
        return [thing.__self__]
    if isinstance(thing, dict | list | tuple):
        return list(thing.items() if isinstance(thing, dict) else thing)
    # Libraries' objects, strategies aside, may hold anything, such as a process's id.
    module = sys.modules.get(type(thing).__module__)
    is_known = type(thing).__module__.startswith(("flwr.serverapp", "flwr.server.strategy")) or is_users_file(
        getattr(module, "__file__", None) or "script"
    )
    return [_arguments(thing)] if is_known else []


def _arguments(thing: object) -> dict[str, Any]:
    """Return the attributes that are named after a constructor's arguments. Others may be clocks or logs."""
    codes = (getattr(kind.__init__, "__code__", None) for kind in type(thing).__mro__)  # type: ignore[misc]
    names = {
        name
        for code in codes
        if code
        for name in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    }
    return {name: value for name, value in attributes(thing).items() if name.lstrip("_") in names}


def _is_plain(value: Any) -> bool:
    return all(map(_is_plain, value)) if isinstance(value, tuple) else isinstance(value, _PLAIN)


def _function_parts(function: FunctionType, depth: int) -> Iterator[object]:
    yield from _code_parts(code := function.__code__)
    written = {step.argval for step in dis.get_instructions(code) if step.opname == "STORE_DEREF"}
    values = [*(function.__defaults__ or ())]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The cell is still empty.
            values += [] if name in written else [cell.cell_contents]
    if function.__name__ == "<lambda>":
        values += _globals(function)
    for value in filter(_is_constant, values) if depth >= 0 else ():
        yield from _parts(value, depth)


def _is_constant(value: Any) -> bool:
    return (
        all(map(_is_constant, value))
        if isinstance(value, tuple)
        else isinstance(value, (*_PLAIN, type, FunctionType))
    )


def _code_parts(code: CodeType) -> Iterator[object]:
    """Yield what some code does, whatever its file and its lines. It differs between versions of Python."""
    yield from (code.co_code, code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_parts(constant)
        elif constant is not None and not isinstance(constant, frozenset):
            yield constant


def _globals(function: FunctionType) -> list[Any]:
    return [function.__globals__[name] for name in function.__code__.co_names if name in function.__globals__]
