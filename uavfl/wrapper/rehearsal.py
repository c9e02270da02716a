"""Calling a strategy so that nothing in memory remembers it."""

import inspect
import io
import logging
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from flwr.serverapp.strategy import Strategy

from uavfl.core.copying import attributes, fresh_copy
from uavfl.core.plugins import is_users_file
from uavfl.core.randomness import global_seed
from uavfl.strategy.flower_strategies import layers_of
from uavfl.strategy.legacy import unwrapped


class Variable(NamedTuple):
    """State that a strategy keeps outside itself. `owner` is a class, a closure's cell, or globals."""

    owner: Any
    name: str

    def get(self) -> Any:
        if isinstance(self.owner, dict):
            return self.owner[self.name]
        return vars(self.owner)[self.name] if inspect.isclass(self.owner) else self.owner.cell_contents

    def set(self, value: Any) -> None:
        if isinstance(self.owner, dict):
            self.owner[self.name] = value
        elif inspect.isclass(self.owner):
            type.__setattr__(self.owner, self.name, value)  # An enum would refuse `setattr`.
        else:
            self.owner.cell_contents = value


@contextmanager
def rehearsal(strategy: Strategy, shared: Iterable[object]) -> Iterator[tuple[Strategy, list[Variable]]]:
    """Yield a copy of a strategy, and the variables that its code names, which hold copies meanwhile.

    The global generators are seeded, and Flower's log and `print` are silent. `shared` are not copied.
    """
    with global_seed(0), ExitStack() as stack, np.errstate(all="ignore"), redirect_stdout(io.StringIO()):
        variables = list(_variables(strategy))
        values = [variable.get() for variable in variables]
        double, *copies = fresh_copy([strategy, *values], shared)
        for variable, value, copy in zip(variables, values, copies, strict=True):
            stack.callback(variable.set, value)
            variable.set(copy)
        logger, thread = logging.getLogger("flwr"), threading.get_ident()
        logger.addFilter(from_others := lambda record: record.thread != thread)
        stack.callback(logger.removeFilter, from_others)
        yield double, variables


def _variables(strategy: Strategy) -> Iterator[Variable]:
    """Yield the variables of a strategy's own classes and functions, and of the user's that those name."""
    layers = list(layers_of(unwrapped(strategy)))
    # The older API's `evaluate_fn` holds the test set, which is too large to copy in every round.
    pending = [part for layer in layers for name, part in attributes(layer).items() if name != "evaluate_fn"]
    pending += [kind for layer in layers for kind in type(layer).__mro__]
    pending = [part.func if isinstance(part, partial) else part for part in pending]
    pending, seen = [part for part in pending if _is_code(part) and not _is_library(part)], set()
    while pending:
        if (code := pending.pop()) in seen:
            continue
        seen.add(code)
        for variable in _named_by(code):
            with suppress(ValueError):  # A closure's cell may still be empty.
                value = variable.get()
                value = value.__func__ if isinstance(value, staticmethod | classmethod) else value
                if not (_is_code(value) or inspect.ismodule(value) or inspect.isdatadescriptor(value)):
                    yield variable
                elif _is_code(value) and (value.__module__ == code.__module__ or is_users(value)):
                    pending.append(value)


def _named_by(code: type | FunctionType) -> Iterator[Variable]:
    if isinstance(code, type):
        yield from (Variable(code, name) for name in vars(code) if not name.startswith(("__", "_abc_")))
        return
    yield from map(Variable, code.__closure__ or (), code.__code__.co_freevars)
    names = sorted(_names(code.__code__))
    modules = [
        own for own in map(code.__globals__.get, names) if isinstance(own, ModuleType) and is_users(own)
    ]
    for space in (code.__globals__, *map(vars, modules)):
        yield from (Variable(space, name) for name in names if name in space)


def _names(code: CodeType) -> set[str]:
    return {*code.co_names}.union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _is_code(thing: object) -> bool:
    return isinstance(thing, type | FunctionType)


def _is_library(code: Any) -> bool:
    return str(code.__module__).partition(".")[0] in ("flwr", "abc", "builtins", "typing")


def is_users(thing: Any) -> bool:
    """Return whether a module, class or function is the user's own. One from a notebook has no file."""
    try:
        return is_users_file(inspect.getfile(thing))
    except (TypeError, OSError):
        return getattr(thing, "__module__", None) == "__main__"
