"""Users' own code, which settings name as `module:name`."""

import importlib
import importlib.util
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

from uavfl.core.errors import InputError, RunError, unknown
from uavfl.core.extras import how_to_install
from uavfl.core.randomness import global_seed

# Objects passed in from Python, by the reference that stands for each in the settings.
Objects: TypeAlias = Mapping[str, Any]

# A stored config or checkpoint may name one of our models or planners as it was before `uavfl.` led its name.
_FORMER_MODULES = ("client.models", "strategy.planners.")


class Same:
    """A key for a cache that stands for one object, however that compares or hashes."""

    def __init__(self, thing: Any) -> None:
        self.thing = thing

    def __hash__(self) -> int:
        return id(self.thing)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other.thing is self.thing


def is_reference(name: str) -> bool:
    """Return whether a setting names a user's object rather than a built-in choice."""
    return ":" in name


def refer_to(thing: object, objects: dict[str, Any]) -> str:
    """Add an object to `objects`, and return the reference under which it stands there."""
    named: Any = thing if hasattr(thing, "__qualname__") else type(thing)
    found = reduce(
        lambda owner, name: getattr(owner, name, None),
        named.__qualname__.split("."),
        sys.modules.get(named.__module__),
    )
    # The brackets keep an instance, or a wrapper that took another's name, from being mistaken for that name.
    is_plain = found is thing or "<" in named.__qualname__
    stem = f"{named.__module__}:{named.__qualname__}{'' if is_plain else '()'}"
    reference, count = stem, 1
    while objects.setdefault(reference, thing) is not thing:
        count += 1
        reference = f"{stem}#{count}"
    return reference


def search_also(folders: Iterable[str]) -> None:
    """Look for users' modules in these folders too. They come last, so they can hide no package."""
    sys.path.extend(folder for folder in dict.fromkeys(folders) if folder not in sys.path)
    importlib.invalidate_caches()


def check_not_hidden(key: str, reference: str, folders: Iterable[str]) -> None:
    """Refuse a reference if one of the user's folders has that module, but Python would import another."""
    module_name = reference.rpartition(":")[0]
    try:
        spec = importlib.util.find_spec(module_name)
    except Exception:  # `resolve` says what is wrong.
        return
    if not (spec and spec.origin and spec.has_location):
        return
    for folder in folders:
        stem = Path(folder, *module_name.split("."))
        for meant in (stem.with_suffix(".py"), stem / "__init__.py"):
            if meant.is_file() and meant.read_bytes() != Path(spec.origin).read_bytes():
                raise InputError(
                    f"{key} = {reference!r} would load {spec.origin}, not {meant}. Rename one of the modules."
                )


def resolve(key: str, reference: str, objects: Objects) -> Any:
    """Return the object that the setting `key` names."""
    for known in (reference, f"uavfl.{reference}"):
        if known in objects:
            return objects[known]
    module_name, _, name = reference.rpartition(":")
    if module_name == "__main__" or any(mark in name for mark in "<(#"):
        raise InputError(
            f"{key} = {reference!r} was an object passed in from Python, so it can't be imported. "
            "Pass it again, as in uavfl.resume(folder, objects=[...])."
        )
    if module_name.endswith(".py") or not all(part.isidentifier() for part in module_name.split(".")):
        raise InputError(f"{key} = {reference!r} must name a module as Python would: package.module:name.")
    with as_input_error(f"{key}: importing {module_name!r}"):
        module = _import(module_name)
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        raise unknown(f"name in {module_name} for {key}:", name, dir(module)) from None


def _import(module_name: str) -> ModuleType:
    try:
        with global_seed(0):  # What a module draws as it loads must be the same in every process.
            return importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        if module_name.startswith(_FORMER_MODULES) and module_name.startswith(str(error.name)):
            return importlib.import_module(f"uavfl.{module_name}")
        raise


def is_users_file(file: str) -> bool:
    """Return whether a source file is neither ours, nor Python's, nor an installed package's."""
    libraries = [f"{sysconfig.get_path('stdlib')}/", "<"]
    return not file.startswith((*_our_folders(), *libraries)) and "-packages/" not in file


@cache
def _our_folders() -> list[str]:
    specs = (
        importlib.util.find_spec(f"uavfl{name}")
        for name in ("", ".channel", ".client", ".strategy", ".server")
    )
    return [f"{Path(str(spec.origin)).parent}/" for spec in specs if spec]


def describe(error: BaseException) -> str:
    """Return an exception in one line, with the place in users' code that led to it."""
    if isinstance(error, InputError | RunError):
        return str(error)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if is_users_file(frame.filename)]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    advice = f". {advice}" if (advice := how_to_install(error)) else ""
    return " ".join(f"{type(error).__name__}: {error}{place}{advice}".split())


@contextmanager
def as_input_error(action: str) -> Iterator[None]:
    """Turn whatever users' code raises into an `InputError` that says what was being done."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise InputError(f"{action} failed. {describe(error)}") from error


@contextmanager
def as_run_error(what: str) -> Iterator[None]:
    """Turn whatever users' code raises in a round into a `RunError` that says what failed."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise RunError(f"{what}. {describe(error)}") from error
