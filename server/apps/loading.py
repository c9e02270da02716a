"""Importing an app afresh, so that no run inherits a strategy or a model that its modules hold."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from flwr.clientapp import ClientApp
from flwr.serverapp import ServerApp

from uavfl.core.errors import InputError
from uavfl.core.plugins import as_input_error, is_users_file
from uavfl.server.config.project import Project


@contextmanager
def imported(project: Project) -> Iterator[tuple[ServerApp, ClientApp]]:
    """Yield an app's two components. Afterwards, the caller's modules are as they were."""
    before = {name: sys.modules.pop(name) for name in modules_of(project)}
    sys.path.insert(0, str(project.folder))
    importlib.invalidate_caches()
    try:
        yield _component(project.server, ServerApp), _component(project.client, ClientApp)
    finally:
        sys.path.remove(str(project.folder))
        for name in modules_of(project):
            del sys.modules[name]
        sys.modules.update(before)


def modules_of(project: Project) -> dict[str, Path | None]:
    """Return the file of each imported module that is the app's, or that has the name of its package."""
    packages = {name.partition(":")[0].partition(".")[0] for name in (project.server, project.client)}
    found, inside = {}, f"{project.folder}/"
    for name, module in list(sys.modules.items()):
        own = vars(module) if isinstance(module, ModuleType) else {}  # A lazy module imports more if asked.
        file = own.get("__file__")
        place = str(file or next(iter(own.get("__path__") or ()), ""))  # A package may have no file.
        is_near = place.startswith(inside) or name.partition(".")[0] in packages
        if is_near and is_users_file(place) and not name.startswith("__"):
            found[name] = Path(file) if file else None
    return found


def _component(reference: str, kind: type) -> Any:
    module, _, name = reference.partition(":")
    with as_input_error(f"app.dir: loading {reference!r}"):
        thing = reduce(getattr, name.split("."), importlib.import_module(module))
    if not isinstance(thing, kind):
        raise InputError(f"app.dir: {reference!r} must be a {kind.__name__}, not {type(thing).__name__}.")
    return thing
