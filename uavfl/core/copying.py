"""Copying a user's object, so that each trial starts from it afresh."""

import copy
from contextlib import suppress
from types import CellType, FunctionType
from typing import Any, TypeVar

T = TypeVar("T")


def fresh_copy(thing: T) -> T:
    """Return a deep copy whose lambdas see the copy. What can't be copied, such as a lock, is shared."""
    copies: dict[int, Any] = {}
    try:
        result = copy.deepcopy(thing, copies)
    except (TypeError, RuntimeError):
        result = copy.copy(thing)
        copies = {id(thing): result}
        for name, value in vars(thing).items():
            with suppress(TypeError, RuntimeError):
                vars(result)[name] = copy.deepcopy(value, {id(thing): result})
    for part in [part for part in copies.values() if hasattr(part, "__dict__")]:
        for name, value in vars(part).items():
            if isinstance(value, FunctionType) and value.__closure__:
                vars(part)[name] = _rebound(value, copies)
    return result


def _rebound(function: FunctionType, copies: dict[int, Any]) -> FunctionType:
    cells = tuple(
        CellType(copies[id(cell.cell_contents)]) if id(cell.cell_contents) in copies else cell
        for cell in function.__closure__ or ()
    )
    rebound = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, cells)
    rebound.__kwdefaults__ = function.__kwdefaults__
    return rebound
