"""Users' own code, which settings name as `module:name`."""

import importlib
import importlib.util
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any, TypeAlias

from channel.errors import InputError, RunError, unknown

# Objects passed in from Python, by the reference that stands for each in the settings.
Given: TypeAlias = Mapping[str, Any]

OUR_PACKAGES = ("channel", "client", "strategy", "server")


def is_reference(name: str) -> bool:
    """Return whether a setting names a user's object rather than a built-in choice."""
    return ":" in name


def refer_to(thing: object, given: dict[str, Any]) -> str:
    """Add an object to `given`, and return the reference under which it stands there."""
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
    while given.setdefault(reference, thing) is not thing:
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


def resolve(key: str, reference: str, given: Given) -> Any:
    """Return the object that the setting `key` names."""
    if reference in given:
        return given[reference]
    module_name, _, name = reference.rpartition(":")
    if module_name == "__main__" or any(mark in name for mark in "<(#"):
        raise InputError(
            f"{key} = {reference!r} was an object passed in from Python, so it can't be imported. "
            "Pass it again, as in uavfl.resume(folder, objects=[...])."
        )
    if module_name.endswith(".py") or not all(part.isidentifier() for part in module_name.split(".")):
        raise InputError(f"{key} = {reference!r} must name a module as Python would: package.module:name.")
    if module_name in OUR_PACKAGES:
        raise InputError(f"{key}: uavfl has a package named {module_name!r}. Rename your {module_name}.py.")
    with blaming(f"{key}: importing {module_name!r}"):
        module = importlib.import_module(module_name)
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        raise unknown(f"name in {module_name} for {key}:", name, dir(module)) from None


def is_users_file(file: str) -> bool:
    """Return whether a source file is neither ours, nor Python's, nor an installed package's."""
    ours = [f"{Path(__file__).parents[1] / name}/" for name in (*OUR_PACKAGES, "uavfl")]
    libraries = [f"{sysconfig.get_path('stdlib')}/", "<"]
    return not file.startswith((*ours, *libraries)) and "-packages/" not in file


def describe(error: BaseException) -> str:
    """Return an exception in one line, with the place in users' code that led to it."""
    if isinstance(error, InputError | RunError):
        return str(error)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if is_users_file(frame.filename)]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return " ".join(f"{type(error).__name__}: {error}{place}".split())


@contextmanager
def blaming(action: str) -> Iterator[None]:
    """Turn whatever users' code raises into an `InputError` that says what was being done."""
    try:
        yield
    except Exception as error:
        raise InputError(f"{action} failed. {describe(error)}") from error
