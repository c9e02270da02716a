"""Making a Ray worker see what the user's own process sees."""

import os
from contextlib import suppress
from functools import cache
from typing import Any

from uavfl.core.plugins import Objects, search_also


@cache
def enter_worker(objects: Any, module_folders: tuple[str, ...], folder: str, home: str | None) -> Objects:
    """Take on the user's folders, once, and return the objects that Ray holds under this reference."""
    import ray

    search_also(module_folders)
    with suppress(OSError):  # Another host may have no such folder.
        os.chdir(folder)
    if home:
        os.environ["HOME"] = home
    return ray.get(objects)
