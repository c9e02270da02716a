"""Copying a user's object, so that each trial starts from it afresh."""

import copy
from collections.abc import Iterable
from types import CellType, FunctionType, MemberDescriptorType
from typing import Any, TypeVar

T = TypeVar("T")


def fresh_copy(thing: T, shared: Iterable[object] = ()) -> T:
    """Return a deep copy whose lambdas see the copy. What can't be copied, such as a lock, is shared."""
    copies: dict[int, Any] = {id(part): part for part in shared}
    _share_uncopyable(thing, copies, set())
    result = copy.deepcopy(thing, copies)
    for part in [part for key, part in copies.items() if id(part) != key]:
        for name, value in attributes(part).items():
            if isinstance(value, FunctionType) and value.__closure__:
                object.__setattr__(part, name, _rebound(value, copies))
    return result


def attributes(thing: object) -> dict[str, Any]:
    """Return an object's own attributes, whether it keeps them in a dict or in slots."""
    members = (
        member for kind in type(thing).__mro__ for member in vars(kind).items() if "__slots__" in vars(kind)
    )
    slots = [name for name, member in members if isinstance(member, MemberDescriptorType)]
    return {
        **getattr(thing, "__dict__", {}),
        **{name: getattr(thing, name) for name in slots if hasattr(thing, name)},
    }


def _share_uncopyable(value: Any, shared: dict[int, Any], seen: set[int]) -> None:
    """Enter in `shared`, as their own copies, the least parts of a value that keep it from being copied."""
    if id(value) in seen or _can_copy(value, shared):
        return
    seen.add(id(value))
    items = (
        value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple | set) else ()
    )
    for part in [*items, *attributes(value).values(), getattr(value, "__self__", None)]:
        _share_uncopyable(part, shared, seen)
    # Its owners are still being looked into, so a reference back to one of them is no fault of its own.
    seen.remove(id(value))
    if not _can_copy(value, shared | dict.fromkeys(seen, None)):
        shared[id(value)] = value


def _can_copy(value: Any, shared: dict[int, Any]) -> bool:
    try:
        copy.deepcopy(value, dict(shared))
    except Exception:
        return False
    return True


def _rebound(function: FunctionType, copies: dict[int, Any]) -> FunctionType:
    cells = tuple(
        CellType(copies[id(cell.cell_contents)]) if id(cell.cell_contents) in copies else cell
        for cell in function.__closure__ or ()
    )
    rebound = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, cells)
    rebound.__kwdefaults__ = function.__kwdefaults__
    return rebound
